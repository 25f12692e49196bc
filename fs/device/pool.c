#include "fs/device/pool.h"

#include "fs/device/device.h"
#include "fs/util/hash.h"
#include "fs/util/list.h"
#include "fs/util/thread.h"

#include <errno.h>
#include <stdlib.h>

/* Each size of block that is in use takes a slab, so these are small. */
enum { SLAB_PAGES = 256 };

/* Blocks of one size. */
struct slab {
    struct list link;
    struct pool *pool;
    uint8_t *memory;
    uint32_t pages;
    uint32_t block_pages;
    uint32_t free_count;
    uint16_t free_blocks[];
};

struct pool {
    uint32_t slab_pages;
    uint32_t chunk_pages;
    _Atomic uint64_t gentle_until; /* by clock_now */

    pthread_mutex_t lock; /* for all below */
    uint64_t taken_pages;
    struct list empty;
    struct list partial[]; /* by the size of their blocks; a full slab is on no list */
};

struct pool *pool_new(const struct geometry *geometry)
{
    size_t sizes = geometry->object_pages_max + 1;
    struct pool *pool = malloc(sizeof *pool + sizes * sizeof *pool->partial);
    if (!pool)
        return NULL;
    *pool = (struct pool){
        .slab_pages =
            max_u64(min_u64(geometry->group_pages, SLAB_PAGES), geometry->object_pages_max),
        .chunk_pages = geometry->chunk_size / PAGE_BYTES,
        .lock = PTHREAD_MUTEX_INITIALIZER,
    };
    list_init(&pool->empty);
    for (size_t i = 0; i < sizes; i++)
        list_init(&pool->partial[i]);
    return pool;
}

static struct slab *first_slab(const struct list *slabs)
{
    return list_is_empty(slabs) ? NULL : CONTAINER_OF(slabs->next, struct slab, link);
}

void pool_trim(struct pool *pool)
{
    GUARD(&pool->lock);
    for (struct list *at = pool->empty.next; at != &pool->empty;) {
        struct slab *slab = CONTAINER_OF(at, struct slab, link);
        at = at->next;
        free(slab->memory);
        free(slab);
    }
    list_init(&pool->empty);
}

void pool_free(struct pool *pool)
{
    if (pool)
        pool_trim(pool);
    free(pool);
}

void pool_grow_gently(struct pool *pool)
{
    pool->gentle_until = clock_now() + SECOND;
}

/* A huge page is resident as a whole, so only a stream of full chunks is given one. */
static struct slab *slab_new(struct pool *pool, uint32_t block_pages)
{
    bool streaming = block_pages == pool->chunk_pages && pool->taken_pages >= HUGE_PAGES &&
                     clock_now() >= pool->gentle_until;
    uint32_t pages = max_u64(pool->slab_pages, streaming ? HUGE_PAGES : 0);
    AUTO_FREE struct slab *slab = malloc(sizeof *slab + pages * sizeof *slab->free_blocks);
    if (!slab)
        return NULL;
    *slab = (struct slab){.pool = pool, .memory = pages_alloc(pages), .pages = pages};
    return slab->memory ? TAKE(slab) : NULL;
}

static struct slab *slab_with_room(struct pool *pool, uint32_t block_pages)
{
    struct slab *slab = first_slab(&pool->partial[block_pages]);
    if (slab)
        return slab;
    slab = first_slab(&pool->empty);
    if (slab)
        list_remove(&slab->link);
    else if (!(slab = slab_new(pool, block_pages)))
        return NULL;

    slab->block_pages = block_pages;
    slab->free_count = slab->pages / block_pages;
    for (uint32_t i = 0; i < slab->free_count; i++)
        slab->free_blocks[i] = (uint16_t)(slab->free_count - 1 - i);
    list_append(&pool->partial[block_pages], &slab->link);
    return slab;
}

int pool_take(struct pool *pool, uint32_t pages, struct pool_block *block)
{
    GUARD(&pool->lock);
    struct slab *slab = slab_with_room(pool, pages);
    if (!slab)
        return -ENOMEM;
    size_t index = slab->free_blocks[--slab->free_count];
    if (slab->free_count == 0)
        list_remove(&slab->link);
    pool->taken_pages += pages;
    *block = (struct pool_block){slab->memory + index * pages * PAGE_BYTES, slab};
    return 0;
}

void pool_give(struct pool_block *block)
{
    struct slab *slab = block->slab;
    if (!slab)
        return;
    struct pool *pool = slab->pool;
    GUARD(&pool->lock);
    if (slab->free_count == 0)
        list_append(&pool->partial[slab->block_pages], &slab->link);
    slab->free_blocks[slab->free_count++] =
        (uint16_t)((size_t)(block->data - slab->memory) / PAGE_BYTES / slab->block_pages);
    if (slab->free_count == slab->pages / slab->block_pages) {
        list_remove(&slab->link);
        list_append(&pool->empty, &slab->link);
    }
    pool->taken_pages -= slab->block_pages;
    *block = (struct pool_block){0};
}
