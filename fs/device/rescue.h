/* Two more ways past a bad sector than device_read, for callers that need to know of it. */
#ifndef FS_DEVICE_RESCUE_H
#define FS_DEVICE_RESCUE_H

#include "fs/device/writer.h"

/* Is told of a bad sector, in the thread that reads. A negative result fails the read. */
typedef int bad_sector_visit(void *context, uint64_t page);

/* device_read, which also says where it gave zeros. */
int device_read_noting(struct device *device, const struct extent *extents, size_t count,
                       bad_sector_visit *visit, void *context);

/* Reads one page, with no second try. It is left zero if the read fails, whose error is returned,
 * or if the device ends before it. */
int device_read_or_zero(struct device *device, uint64_t page, uint8_t data[PAGE_BYTES]);

#endif
