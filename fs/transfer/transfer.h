/*
 * Moves whole volumes: from a host folder, to a host folder, and into another image. Nothing here
 * needs FUSE or root.
 *
 * Depth costs neither stack nor descriptors, and paths may be of any length. Memory does not grow
 * with the size of files or the number of them, except for the names of the host directories on
 * the current path, and an entry for each hard-linked file whose names have not all been met.
 *
 * A cause may quote a path byte for byte, so it must be escaped for a terminal.
 */
#ifndef FS_TRANSFER_TRANSFER_H
#define FS_TRANSFER_TRANSFER_H

#include "fs/util/cleanup.h"
#include "fs/volume/volume.h"

/* For a volume that is being filled with copies, which bring their own ACLs. */
#define PACK_VOLUME_OPTIONS                                                                        \
    ((struct volume_options){.background = true, .no_acls = true, .transient_times = true})
/* For one that is being read from end to end. */
#define READ_VOLUME_OPTIONS ((struct volume_options){.background = true, .read_only = true})

/* Closing a read-only volume has no result to report. */
DEFINE_CLEANUP(struct volume, volume_close)
#define AUTO_READER CLEANUP(volume_close_at)

struct pack_options {
    const char *folder;
    const struct geometry *geometry; /* the volume's */
    struct stat image;               /* the volume's own file, which the folder must not hold */
    const char *scratch;             /* a directory with room for a second image */
    const struct progress *progress;
};

/*
 * Makes the volume's contents those that `cp -a FOLDER/. MOUNTPOINT`, run by root, would give an
 * empty volume. Whatever is already right is not written again.
 *
 * The volume is changed only after every file has been opened and the whole is known to fit. If
 * sizes alone cannot show that, a trial in `scratch` decides. Only a folder that changes meanwhile,
 * damage or failing I/O can end the work half done; a volume that was empty is then emptied again.
 */
int transfer_pack(struct volume *volume, const struct pack_options *options, struct cause *cause);

struct unpack_options {
    const char *folder; /* made if it is missing; it must be empty */
    const struct progress *progress;
    /* Is told of each thing that cannot be restored, after which the work goes on. */
    void (*on_loss)(void *context, int error, const struct cause *cause);
    void *context;
};

/* Recreates the volume's contents in a folder, and writes nowhere else. A caller that may not give
 * files away keeps them, without their setuid and setgid bits; that is not counted as a loss. */
int transfer_unpack(struct volume *volume, const struct unpack_options *options,
                    struct cause *cause);

/* What the volume on a medium would need in another. */
int transfer_footprint(const struct medium *medium, struct footprint *footprint,
                       struct cause *cause);

/* Each of these writes every page of `to` but the headers, so that it holds the contents of `from`
 * at rest. `from` is only read, even if it has crashed, and only the two sizes and journals may
 * differ. The first is for equal keys, and moves objects without taking them apart. */
typedef int transfer_copy(const struct medium *from, const struct medium *to,
                          const struct progress *progress, struct cause *cause);
transfer_copy transfer_objects, transfer_files;

#endif
