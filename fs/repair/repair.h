/*
 * Brings an image to the canonical form of as much of its contents as can be read.
 *
 * A power cut at any point loses nothing that was readable, and running it again finishes the work.
 */
#ifndef FS_REPAIR_REPAIR_H
#define FS_REPAIR_REPAIR_H

#include "fs/repair/donors.h"
#include "fs/verify/verify.h"

/* What becomes of contents that cannot be read. */
enum repair_policy {
    REPAIR_KEEP, /* they stay as they are, and `change` is told what REPAIR_DROP would do */
    REPAIR_DROP,
    REPAIR_ZERO, /* as REPAIR_DROP, but a regular file stays, with zeros for its lost chunks */
};

struct repair_change {
    enum repair_change_kind {
        REPAIR_DROP_FILE,
        REPAIR_DROP_ENTRIES, /* `count` entries of the directory, whose names are unknown */
        REPAIR_DROP_XATTRS,
        REPAIR_DROP_ROOT, /* the root directory's attributes, and the place of all that it held */
        REPAIR_DROP_NAMELESS, /* the data of `count` files, for want of room; there is no path */
        REPAIR_ZERO_BYTES,    /* `count` bytes of the file, from `offset` on */
        REPAIR_FOUND,         /* `count` items that have lost their names go into this directory */
        REPAIR_RESTORED,      /* `count` pages came from donors; there is no path */
        REPAIR_CHANGE_KINDS
    } kind;
    const char *path;
    uint64_t count;
    uint64_t offset;
    bool loose; /* the image held deleted data that it had yet to erase, which may be found too */
};

struct repair_options {
    enum repair_policy policy;
    const struct donor *donors;
    size_t donor_count;

    /* These may be NULL. The first is shown the image as it was found. */
    void (*examined)(void *context, const struct verification *verified);
    void (*change)(void *context, const struct repair_change *change);
    void *context;
    const struct progress *progress;
};

/* Repairs an unlocked, writable image, and leaves the verification of the result, to be freed
 * whatever is returned. Returns 1 if it left damage that REPAIR_KEEP kept it from removing, and
 * otherwise 0 or a negative errno. */
int repair_image(struct image *image, const struct repair_options *options,
                 struct verification *verified, struct cause *cause);

#endif
