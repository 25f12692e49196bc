/*
 * Page-aligned memory for objects, in slabs that are kept for reuse. The C library would waste
 * a page on aligning each small block, and fault every batch's memory in afresh. Thread-safe.
 */
#ifndef FS_DEVICE_POOL_H
#define FS_DEVICE_POOL_H

#include "fs/format/geometry.h"

struct pool;
struct slab;

/* All zero is none. */
struct pool_block {
    uint8_t *data;
    struct slab *slab;
};

/* A pool for blocks up to the size of the largest object, or NULL. */
struct pool *pool_new(const struct geometry *geometry);
/* Every block must have been given back. Accepts NULL. */
void pool_free(struct pool *pool);
/* Frees the slabs that hold nothing. */
void pool_trim(struct pool *pool);
/* Takes no new huge pages for a second. On a virtual machine, the first touch of one can hold a
 * processor for milliseconds. */
void pool_grow_gently(struct pool *pool);

int pool_take(struct pool *pool, uint32_t pages, struct pool_block *block);
/* Accepts, and leaves, none. */
void pool_give(struct pool_block *block);

#endif
