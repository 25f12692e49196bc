/* Finding a path in a volume. */
#include "fs/transfer/origin.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

enum { SYMLINKS_MAX = 40 };

struct search {
    struct origin *origin;
    const char *rest; /* of the path */
    char *expanded;   /* holds `rest` once a symlink has been followed */
    size_t depth;
    unsigned symlinks;
};

static int follow_symlink(struct search *search)
{
    const char *target = search->origin->file.target;
    if (++search->symlinks > SYMLINKS_MAX)
        return -ELOOP;
    if (target[0] == '/')
        return -EXDEV;
    char *expanded;
    if (asprintf(&expanded, "%s%s", target, search->rest) < 0)
        return -ENOMEM;
    free(search->expanded);
    search->rest = search->expanded = expanded;
    return 0;
}

/* Takes the next name off the path. Leaves it in `name` only if it is the file sought. */
static int search_step(struct search *search, bool follow, char name[NAME_BYTES_MAX + 1])
{
    struct origin *origin = search->origin;
    size_t length = strcspn(search->rest, "/");
    if (length > NAME_BYTES_MAX)
        return -ENAMETOOLONG;
    char next[NAME_BYTES_MAX + 1] = "";
    memcpy(next, search->rest, length);
    search->rest += length ? length : 1;
    if (!length || strcmp(next, ".") == 0)
        return 0;
    if (strcmp(next, "..") == 0)
        return search->depth-- ? origin->calls->ascend(origin) : -EXDEV;

    TRY(origin->calls->open(origin, next));
    if (S_ISLNK(origin->file.stat.st_mode) && (follow || *search->rest))
        return follow_symlink(search);
    if (S_ISDIR(origin->file.stat.st_mode)) {
        search->depth++;
        return origin->calls->descend(origin, next);
    }
    memcpy(name, next, sizeof next);
    return *search->rest ? -ENOTDIR : 0;
}

int origin_from_path(struct volume *volume, const char *path, bool follow, struct origin **origin,
                     char name[NAME_BYTES_MAX + 1], struct cause *cause)
{
    CLEANUP(origin_free_at) struct origin *found = NULL;
    TRY(origin_from_volume(volume, volume_root(volume), path, &found));
    struct search search = {.origin = found, .rest = path};
    int error = 0;
    name[0] = '\0';
    while (!error && *search.rest)
        error = search_step(&search, follow, name);
    free(search.expanded);
    if (error < 0)
        return origin_blame(found, error, error == -EXDEV ? "it leads out of the volume" : NULL,
                            cause);
    *origin = TAKE(found);
    return 0;
}
