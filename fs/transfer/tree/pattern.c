#include "fs/transfer/tree/pattern.h"

#include "fs/util/bytes.h"
#include "fs/util/cleanup.h"

#include <fnmatch.h>
#include <string.h>
#include <utf8proc.h>

#define ANY_DIRECTORIES "**/"

static bool is_ascii(const char *text)
{
    while (*text && (unsigned char)*text < 0x80)
        text++;
    return !*text;
}

static int append_composed(struct buffer *out, const char *name, size_t size)
{
    uint8_t *composed;
    utf8proc_ssize_t length = utf8proc_map((const uint8_t *)name, (utf8proc_ssize_t)size, &composed,
                                           UTF8PROC_STABLE | UTF8PROC_COMPOSE);
    if (length == UTF8PROC_ERROR_NOMEM)
        return -ENOMEM;
    write_bytes(out, length < 0 ? (const uint8_t *)name : composed,
                length < 0 ? size : (size_t)length);
    free(composed);
    return 0;
}

char *path_compose(const char *path)
{
    if (is_ascii(path))
        return strdup(path);
    CLEANUP(buffer_free) struct buffer out = {0};
    do {
        size_t size = strcspn(path, "/");
        if (append_composed(&out, path, size) < 0)
            return NULL;
        path += size;
        write_bytes(&out, path, 1); /* the slash, or the NUL */
    } while (*path++);
    return write_end(&out) < 0 ? NULL : (char *)TAKE(out.data);
}

/* Reading a pattern */

/* A glob in which only * and ? are special. Each of those also matches itself. */
static char *escape_brackets(const char *glob)
{
    char *escaped = malloc(2 * strlen(glob) + 1);
    if (!escaped)
        return NULL;
    char *out = escaped;
    for (; *glob; *out++ = *glob++) {
        if (*glob == '[' || *glob == '\\')
            *out++ = '\\';
    }
    *out = '\0';
    return escaped;
}

/* Takes the glob, which may be NULL for want of memory. */
static int add_reading(struct pattern *pattern, char *glob)
{
    AUTO_FREE char *owned = glob;
    if (!owned || vector_reserve(&pattern->globs, 1) < 0)
        return -ENOMEM;
    for (size_t i = 0; i < pattern->globs.count; i++) {
        if (strcmp(pattern->globs.items[i], owned) == 0)
            return 0;
    }
    pattern->globs.items[pattern->globs.count++] = TAKE(owned);
    return 0;
}

/* The length of all ANY_DIRECTORIES at the start of a glob. */
static size_t gap_size(const char *glob)
{
    size_t size = 0;
    while (strncmp(glob + size, ANY_DIRECTORIES, strlen(ANY_DIRECTORIES)) == 0)
        size += strlen(ANY_DIRECTORIES);
    return size;
}

/* Ends a part of the glob with a NUL wherever ANY_DIRECTORIES follows a name and a slash. */
static size_t split_glob(char *glob)
{
    size_t parts = 1;
    for (; (glob = strstr(glob + gap_size(glob), "/" ANY_DIRECTORIES)); parts++)
        *glob++ = '\0';
    return parts;
}

int pattern_init(struct pattern *pattern, const char *text)
{
    *pattern = (struct pattern){0};
    const char *start = text;
    while (start[0] == '/' || (start[0] == '.' && start[1] == '/'))
        start++;
    size_t size = strlen(start);
    while (size && start[size - 1] == '/')
        size--;
    if (!size || (size == 1 && *start == '.'))
        return -EINVAL;
    pattern->anchored = start != text;
    pattern->directories_only = start[size] == '/';
    pattern->flags = strstr(start, "**") ? 0 : FNM_PATHNAME;
    pattern->utf8 = newlocale(LC_CTYPE_MASK | LC_COLLATE_MASK, "C.UTF-8", NULL);

    TRY(add_reading(pattern, strndup(start, size)));
    TRY(add_reading(pattern, path_compose(pattern->globs.items[0])));
    for (size_t i = 0, spellings = pattern->globs.count; i < spellings; i++)
        TRY(add_reading(pattern, escape_brackets(pattern->globs.items[i])));
    for (size_t i = 0; i < pattern->globs.count; i++)
        pattern->parts = split_glob(pattern->globs.items[i]);
    return 0;
}

void pattern_free(struct pattern *pattern)
{
    for (size_t i = 0; i < pattern->globs.count; i++)
        free(pattern->globs.items[i]);
    vector_free(&pattern->globs);
    if (pattern->utf8)
        freelocale(pattern->utf8);
}

/* Matching */

/* By bytes or by UTF-8 characters, whatever locale a library has been given meanwhile. The
 * program's own locale is always "C". */
static bool text_matches(const struct pattern *pattern, const char *glob, const char *text)
{
    locale_t usual = uselocale(LC_GLOBAL_LOCALE);
    bool found = fnmatch(glob, text, pattern->flags) == 0;
    if (!found && pattern->utf8) {
        uselocale(pattern->utf8);
        found = fnmatch(glob, text, pattern->flags) == 0;
    }
    uselocale(usual);
    return found;
}

/* Whether a part matches the whole path or, unless it is anchored, its last names. */
static bool part_matches(const struct pattern *pattern, const char *part, const char *path)
{
    size_t gap = gap_size(part);
    while (!text_matches(pattern, part + gap, path)) {
        path = pattern->anchored && !gap ? NULL : strchr(path, '/');
        if (!path)
            return false;
        path++;
    }
    return true;
}

/* Each part but the last takes as little of the path as it can, since the next may skip any. The
 * path is changed, and put back. */
static bool glob_matches(const struct pattern *pattern, const char *part, char *path)
{
    size_t parts = pattern->parts;
    for (char *slash = path; parts > 1 && (slash = strchr(slash, '/')); *slash++ = '/') {
        *slash = '\0';
        if (part_matches(pattern, part, path)) {
            path = slash + 1;
            part += strlen(part) + 1;
            parts--;
        }
    }
    return parts == 1 && part_matches(pattern, part, path);
}

int pattern_matches(const struct pattern *pattern, const char *path)
{
    AUTO_FREE char *stored = strdup(path);
    AUTO_FREE char *composed = path_compose(path);
    if (!stored || !composed)
        return -ENOMEM;
    for (size_t i = 0; i < pattern->globs.count; i++) {
        const char *glob = pattern->globs.items[i];
        if (glob_matches(pattern, glob, stored) ||
            (strcmp(stored, composed) != 0 && glob_matches(pattern, glob, composed)))
            return 1;
    }
    return 0;
}
