/*
 * A device on a scratch file that takes room only for the pages that are written. They lie in the
 * order of their first writes, so the host sees one file that grows, however scattered they are.
 */
#ifndef FS_TRANSFER_REPLACE_THIN_H
#define FS_TRANSFER_REPLACE_THIN_H

#include "fs/device/device.h"

/* Other pages read as zeros. Nothing on it is durable, and it takes up to 4 bytes of memory a page.
 * Unlike scratch_device it adds no encryption, so the volume's key opens what it leaves. */
int thin_device(const char *directory, uint64_t pages, struct device **device);

#endif
