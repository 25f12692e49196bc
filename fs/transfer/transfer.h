/*
 * Moves whole volumes: to a host folder or an archive, and into another image. pack.h is for the
 * way in. Nothing here needs FUSE or root.
 *
 * Depth costs neither stack nor descriptors, and paths may be of any length. Memory does not grow
 * with the size of files or the number of them, except for an entry for each hard-linked file whose
 * names have not all been met.
 *
 * A cause may quote a path byte for byte, so it must be escaped for a terminal.
 */
#ifndef FS_TRANSFER_TRANSFER_H
#define FS_TRANSFER_TRANSFER_H

#include "fs/transfer/tree/selection.h"
#include "fs/util/cleanup.h"
#include "fs/volume/volume.h"

/* For a volume that is being filled with copies, which bring their own ACLs. */
#define PACK_VOLUME_OPTIONS                                                                        \
    ((struct volume_options){                                                                      \
        .background = true, .no_acls = true, .transient_times = true, .packs_tightly = true})
/* For one that is being read from end to end. */
#define READ_VOLUME_OPTIONS ((struct volume_options){.background = true, .read_only = true})

/* Closing a read-only volume has no result to report. */
DEFINE_CLEANUP(struct volume, volume_close)
#define AUTO_READER CLEANUP(volume_close_at)

struct unpack_options {
    const char *destination; /* a folder, new or empty; or the name of an archive */
    struct selection *selection;
    const struct progress *progress;
    /* Is told of each thing that cannot be restored, after which the work goes on. */
    void (*on_loss)(void *context, int error, const struct cause *cause);
    void *context;

    /* For an archive only. */
    bool stores_times;         /* whether the volume's time policy is any but "none" */
    uint64_t sparse_holes_min; /* a file with this many bytes of holes becomes a sparse member */
    void (*on_sparse)(void *context, const char *path);
};

/* Recreates the volume's contents in a folder, and writes nowhere else. A caller that may not give
 * files away keeps them, without their setuid and setgid bits; that is not counted as a loss. */
int transfer_unpack(struct volume *volume, const struct unpack_options *options,
                    struct cause *cause);

/* What the volume on a medium would need in another. */
int transfer_footprint(const struct medium *medium, struct footprint *footprint,
                       struct cause *cause);

/* Each of these two writes every page of `to` but the headers, so that it holds the contents of
 * `from` at rest. `from` is only read, even if it has crashed. */

/* Moves objects without taking them apart. It needs equal keys, and geometry_same_objects. */
int transfer_objects(const struct medium *from, const struct medium *to,
                     const struct progress *progress, struct cause *cause);
/* Stores each file afresh, under any key and geometry. `selection` may be NULL. */
int transfer_files(const struct medium *from, const struct medium *to, struct selection *selection,
                   const struct progress *progress, struct cause *cause);

#endif
