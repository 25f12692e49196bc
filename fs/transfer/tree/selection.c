#include "fs/transfer/tree/selection.h"

#include "fs/util/cleanup.h"

#include <errno.h>
#include <fnmatch.h>
#include <string.h>

#define ANY_DIRECTORIES "**/"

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

int selection_exclude(struct selection *selection, const char *pattern)
{
    const char *start = pattern;
    while (start[0] == '/' || (start[0] == '.' && start[1] == '/'))
        start++;
    size_t size = strlen(start);
    while (size && start[size - 1] == '/')
        size--;
    if (!size || (size == 1 && *start == '.'))
        return -EINVAL;

    struct exclusion exclusion = {
        .given = pattern,
        .glob = strndup(start, size),
        .anchored = start != pattern,
        .directories_only = start[size] == '/',
    };
    if (!exclusion.glob)
        return -ENOMEM;
    exclusion.flags = strstr(exclusion.glob, "**") ? 0 : FNM_PATHNAME;
    exclusion.parts = split_glob(exclusion.glob);
    if (!selection->utf8)
        selection->utf8 = newlocale(LC_CTYPE_MASK | LC_COLLATE_MASK, "C.UTF-8", NULL);
    write_bytes(&selection->exclusions, &exclusion, sizeof exclusion);
    if (selection->exclusions.failed)
        free(exclusion.glob);
    return write_end(&selection->exclusions);
}

struct exclusion *selection_next(const struct selection *selection, struct exclusion *previous)
{
    struct exclusion *all = (void *)selection->exclusions.data;
    size_t next = previous ? (size_t)(previous - all) + 1 : 0;
    return next < selection->exclusions.size / sizeof *all ? &all[next] : NULL;
}

void selection_free(struct selection *selection)
{
    for (struct exclusion *each = NULL; (each = selection_next(selection, each));)
        free(each->glob);
    buffer_free(&selection->exclusions);
    if (selection->utf8)
        freelocale(selection->utf8);
}

/* By bytes or by UTF-8 characters, whatever locale libarchive has been given meanwhile. The
 * program's own locale is always "C". */
static bool glob_matches(const struct selection *selection, const char *glob, const char *text,
                         int flags)
{
    locale_t usual = uselocale(LC_GLOBAL_LOCALE);
    bool found = fnmatch(glob, text, flags) == 0;
    if (!found && selection->utf8) {
        uselocale(selection->utf8);
        found = fnmatch(glob, text, flags) == 0;
    }
    uselocale(usual);
    return found;
}

/* Whether a part matches the whole path or, unless it is anchored, its last names. */
static bool part_matches(const struct selection *selection, const char *part, int flags,
                         bool anchored, const char *path)
{
    size_t gap = gap_size(part);
    while (!glob_matches(selection, part + gap, path, flags)) {
        path = anchored && !gap ? NULL : strchr(path, '/');
        if (!path)
            return false;
        path++;
    }
    return true;
}

/* Each part but the last takes as little of the path as it can, since the next may skip any. */
static bool matches(const struct selection *selection, const struct exclusion *exclusion,
                    char *path)
{
    const char *part = exclusion->glob;
    size_t parts = exclusion->parts;
    for (char *slash = path; parts > 1 && (slash = strchr(slash, '/')); *slash++ = '/') {
        *slash = '\0';
        if (part_matches(selection, part, exclusion->flags, exclusion->anchored, path)) {
            path = slash + 1;
            part += strlen(part) + 1;
            parts--;
        }
    }
    return parts == 1 && part_matches(selection, part, exclusion->flags, exclusion->anchored, path);
}

bool selection_needs_type(const struct selection *selection, char *path)
{
    for (struct exclusion *each = NULL; (each = selection_next(selection, each));) {
        if (each->directories_only && matches(selection, each, path))
            return true;
    }
    return false;
}

bool selection_excludes(struct selection *selection, char *path, bool is_directory)
{
    bool excluded = false;
    for (struct exclusion *each = NULL; (each = selection_next(selection, each));) {
        if ((is_directory || !each->directories_only) && matches(selection, each, path))
            excluded = each->used = true;
    }
    return excluded;
}
