/*
 * Brings an image to the canonical form of as much of its contents as can be read.
 *
 * A power cut at any point loses nothing that was readable, and running it again finishes the work.
 */
#ifndef FS_REPAIR_REPAIR_H
#define FS_REPAIR_REPAIR_H

#include "fs/verify/verify.h"

enum repair_change {
    REPAIR_DROP_FILE,
    REPAIR_DROP_ENTRIES, /* `count` entries of the directory, whose names are unknown */
    REPAIR_DROP_XATTRS,
    REPAIR_DROP_ROOT, /* the root directory's attributes, and the place of all that it held */
    REPAIR_FOUND,     /* what is readable but has lost its name is given this path */
};

struct repair_options {
    /* Without this, contents that cannot be read stay as they are, and `change` is told what would
     * have been done. */
    bool drop_unreadable;
    void (*examined)(void *context,
                     const struct verification *verified); /* the image as it was found */
    void (*change)(void *context, enum repair_change change, const char *path, uint64_t count);
    void *context;
    const struct progress *progress;
};

/* Repairs an unlocked, writable image, and leaves the verification of the result, to be freed
 * whatever is returned. Returns 1 if it left damage that only drop_unreadable would remove, and
 * otherwise 0 or a negative errno. */
int repair_image(struct image *image, const struct repair_options *options,
                 struct verification *verified, struct cause *cause);

#endif
