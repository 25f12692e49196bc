/* What a path inside a volume means. Every verb that takes one resolves it here. */
#ifndef FS_FORMAT_PATH_H
#define FS_FORMAT_PATH_H

#include "fs/format/record.h"

struct path_target {
    uint32_t mode;       /* only the type matters */
    const char *symlink; /* a symlink's text, which need last only until the next call */
};

/* Moves about a volume, starting in its root directory. Each returns 0 or a negative errno. */
struct path_calls {
    int (*look_up)(void *context, const char *name, struct path_target *found);
    int (*descend)(void *context, const char *name); /* into the directory just looked up */
    int (*ascend)(void *context);                    /* never from the root */
};

/*
 * Follows a path as a mount would: through ".", ".." and symlinks, except that with `follow` unset
 * a last symlink is itself the result. If the path leads to a directory, that is now the current
 * one and `name` is "". Anything else was the last to be looked up, and `name` is its name.
 *
 * -ERR_OUTSIDE if the path leads out of the volume, by an absolute symlink or by ".." in the root.
 */
int path_resolve(const struct path_calls *calls, void *context, const char *path, bool follow,
                 char name[NAME_BYTES_MAX + 1]);

#endif
