/*
 * Telling, with no key, an image whose first page is damaged from one that has been formatted over.
 *
 * Both may still have a header or marker in their last page. But a partition table or a filesystem
 * writes to the first page, or to the filler between the first superblock and the groups, which
 * never changes in an image of one key and size.
 */
#ifndef FS_REPLICA_REFORMAT_H
#define FS_REPLICA_REFORMAT_H

#include "fs/device/device.h"
#include "fs/format/header.h"

enum { FIRST_FILLER_PAGES = GROUPS_START - 2 };

/* Hashes that filler, on a device that is long enough for an image. */
int reformat_hash_filler(struct device *device, uint8_t hash[CRYPTO_HASH_SIZE]);

/* -EEXIST unless the first page is zero, is unreadable or has a header's magic, and the filler has
 * this hash. */
int reformat_rule_out(struct device *device, const uint8_t filler[CRYPTO_HASH_SIZE]);

#endif
