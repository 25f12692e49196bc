/* Fetching a superblock, for layers that need one before a store is open. */
#ifndef FS_DEVICE_SUPERBLOCK_READ_H
#define FS_DEVICE_SUPERBLOCK_READ_H

#include "fs/device/device.h"
#include "fs/format/superblock.h"

/* Reads, authenticates and decodes one copy. */
int superblock_read(const struct medium *medium, unsigned copy, struct superblock *superblock);

#endif
