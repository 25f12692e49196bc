/*
 * Inode numbers of 31 bits, for programs that cannot take more. A short number is the low bits of
 * the long one or, if another has those, the next that is free. Each is remembered for the rest of
 * the mount, so that it stays unique and the same. The caller does the locking.
 */
#ifndef FS_FUSE_SHORT_NUMBERS_H
#define FS_FUSE_SHORT_NUMBERS_H

#include "fs/util/hash.h"

int short_numbers_init(struct hash_table *numbers);
void short_numbers_free(struct hash_table *numbers);

/* Without memory it returns the long number, which is at least unique. */
uint64_t short_number(struct hash_table *numbers, uint64_t number);

#endif
