/*
 * A device over another, for a reader that wants most of a region. It reads through short gaps
 * between the extents of a call, since one long request costs a slow disk less than many short
 * ones.
 */
#ifndef FS_TRANSFER_DENSE_READS_H
#define FS_TRANSFER_DENSE_READS_H

#include "fs/device/device.h"

struct dense_reads {
    struct device device;
    struct device *below;
};

/* The result can only be read, and needs no closing. It borrows both arguments. */
struct device *dense_reads_init(struct dense_reads *dense, struct device *below);

#endif
