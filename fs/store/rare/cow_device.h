/* A device that keeps what is written to it in memory, over one that it only reads. With it, a
 * store that is open for reading can finish what a crash interrupted. Writes must not overlap other
 * calls. */
#ifndef FS_STORE_RARE_COW_DEVICE_H
#define FS_STORE_RARE_COW_DEVICE_H

#include "fs/device/device.h"

/* NULL without memory. Closing it leaves `below` open. */
struct device *cow_device_new(struct device *below);

#endif
