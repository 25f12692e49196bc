/*
 * Reading on past bad sectors. A page that fails again and again, on a device that still reads
 * others, is given as zeros, and so counts as damage. What it held was lost already, and must not
 * take a commit, a mount or a repair with it.
 */
#ifndef FS_DEVICE_RESCUE_H
#define FS_DEVICE_RESCUE_H

#include "fs/device/writer.h"

/* As the device's read. */
int device_rescue(struct device *device, const struct extent *extents, size_t count);
/* As extents_read. */
int extents_rescue(struct device *device, struct buffer *extents);

/* Reads one page, with no second try. It is left zero if the read fails, whose error is returned,
 * or if the device ends before it. */
int device_read_or_zero(struct device *device, uint64_t page, uint8_t data[PAGE_BYTES]);

/* A device whose every read is such. It borrows the other, and is not to be closed. */
struct rescuer {
    struct device device;
    struct device *inner;
    /* May be NULL. Is told of a bad sector at each read of it, in the thread that reads. A negative
     * result fails the read. */
    int (*lost)(struct rescuer *rescuer, uint64_t page);
};

struct rescuer rescuer_over(struct device *inner);

#endif
