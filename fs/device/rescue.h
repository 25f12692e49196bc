/* Reading pages that must be moved, even if the disk has lost some of them. */
#ifndef FS_DEVICE_RESCUE_H
#define FS_DEVICE_RESCUE_H

#include "fs/device/writer.h"

/* As extents_read, except that a page which fails again and again, on a device that still reads
 * others, is given as zeros. Its object was lost already, and must not take a commit with it. */
int extents_rescue(struct device *device, struct buffer *extents);

#endif
