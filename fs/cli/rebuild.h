/*
 * Writing an image anew under another header, for clone and resize.
 *
 * A file is built beside its real path, under REBUILD_SUFFIX, and changes places with what was
 * there only when it is whole. So at any moment the path holds one whole image, and whatever has
 * the suffix can be wiped.
 */
#ifndef FS_CLI_REBUILD_H
#define FS_CLI_REBUILD_H

#include "fs/cli/cli.h"

struct rebuild {
    const char *from_path;
    const struct image *from;
    const char *path;
    struct header header;
    const uint8_t *master; /* the header's key: from->master itself, unless it is a new one */
    int replaced;          /* the regular file at `path`, open for writing and locked; or -1 */
    bool overwrite;        /* a block device that is not blank */
};

/* Wipes and removes what an interrupted rebuild of this path left, and says so. */
int rebuild_clear(struct cli *cli, const char *path);

/* Starts from the header of `from`, at the size in --size if that was given. -ENOSPC, with the
 * least size that would do, if the contents do not fit in it. */
int rebuild_choose_size(struct cli *cli, struct rebuild *rebuild);

/* The replaced file passes on its owner, permissions and ACL, and is wiped unless it has another
 * name. A block device is written in place. */
int rebuild_image(struct cli *cli, const struct rebuild *rebuild);

#endif
