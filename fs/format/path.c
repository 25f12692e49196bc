#include "fs/format/path.h"

#include "fs/util/cleanup.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

enum { SYMLINKS_MAX = 40 };

struct path_search {
    const struct path_calls *calls;
    void *context;
    const char *rest; /* of the path */
    char *expanded;   /* holds `rest` once a symlink has been followed */
    size_t depth;
    unsigned symlinks;
};

static int follow_symlink(struct path_search *search, const char *target)
{
    if (++search->symlinks > SYMLINKS_MAX)
        return -ELOOP;
    if (target[0] == '/')
        return -ERR_OUTSIDE;
    char *expanded;
    if (asprintf(&expanded, "%s%s", target, search->rest) < 0)
        return -ENOMEM;
    free(search->expanded);
    search->rest = search->expanded = expanded;
    return 0;
}

/* Takes the next name off the path. Leaves it in `name` only if it is the file sought. */
static int search_step(struct path_search *search, bool follow, char name[NAME_BYTES_MAX + 1])
{
    size_t length = strcspn(search->rest, "/");
    if (length > NAME_BYTES_MAX)
        return -ENAMETOOLONG;
    char next[NAME_BYTES_MAX + 1] = "";
    memcpy(next, search->rest, length);
    search->rest += length ? length : 1;
    if (!length || strcmp(next, ".") == 0)
        return 0;
    if (strcmp(next, "..") == 0)
        return search->depth-- ? search->calls->ascend(search->context) : -ERR_OUTSIDE;

    struct path_target found;
    TRY(search->calls->look_up(search->context, next, &found));
    if (S_ISLNK(found.mode) && (follow || *search->rest))
        return follow_symlink(search, found.symlink);
    if (S_ISDIR(found.mode)) {
        search->depth++;
        return search->calls->descend(search->context, next);
    }
    memcpy(name, next, sizeof next);
    return *search->rest ? -ENOTDIR : 0;
}

int path_resolve(const struct path_calls *calls, void *context, const char *path, bool follow,
                 char name[NAME_BYTES_MAX + 1])
{
    struct path_search search = {.calls = calls, .context = context, .rest = path};
    int error = 0;
    name[0] = '\0';
    while (!error && *search.rest)
        error = search_step(&search, follow, name);
    free(search.expanded);
    return error;
}
