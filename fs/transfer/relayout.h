/*
 * Lays the objects of an image at rest out under another geometry, in one sweep and with no
 * journal. So it can fill every page that placement can, which a store cannot.
 */
#ifndef FS_TRANSFER_RELAYOUT_H
#define FS_TRANSFER_RELAYOUT_H

#include "fs/format/superblock.h"
#include "fs/util/report.h"

struct relayout {
    const struct medium *from;
    struct superblock superblock; /* that of `from` */
    /* Has the same keys and the same objects, and the capacity for them. */
    const struct medium *to;
    /* The groups that are placed at once, which bounds memory; 0 for the default. */
    uint64_t window_groups;
    const struct progress *progress;
};

/* Writes every page of `to` but its headers, and a final image's hashes and parity. Objects are
 * copied as they are stored, and are not authenticated. Does not flush. */
int relayout_write(const struct relayout *relayout);

#endif
