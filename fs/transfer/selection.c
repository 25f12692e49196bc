#include "fs/transfer/selection.h"

#include "fs/util/cleanup.h"

#include <errno.h>
#include <fnmatch.h>
#include <string.h>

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
}

static bool matches(const struct exclusion *exclusion, const char *path)
{
    const char *glob = exclusion->glob;
    int flags = strstr(glob, "**") ? 0 : FNM_PATHNAME;
    bool anchored = exclusion->anchored;
    if (strncmp(glob, "**/", 3) == 0) { /* any directories, or none */
        glob += 3;
        anchored = false;
    }
    while (fnmatch(glob, path, flags) != 0) {
        path = anchored ? NULL : strchr(path, '/');
        if (!path)
            return false;
        path++;
    }
    return true;
}

bool selection_needs_type(const struct selection *selection, const char *path)
{
    for (struct exclusion *each = NULL; (each = selection_next(selection, each));) {
        if (each->directories_only && matches(each, path))
            return true;
    }
    return false;
}

bool selection_excludes(struct selection *selection, const char *path, bool is_directory)
{
    bool excluded = false;
    for (struct exclusion *each = NULL; (each = selection_next(selection, each));) {
        if ((is_directory || !each->directories_only) && matches(each, path))
            excluded = each->used = true;
    }
    return excluded;
}
