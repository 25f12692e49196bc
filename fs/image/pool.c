#include "fs/image/pool.h"

#include "fs/image/device.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/queue.h>

/* Blocks of one size. */
struct slab {
    LIST_ENTRY(slab) link;
    struct pool *pool;
    uint8_t *memory;
    uint32_t block_pages;
    uint32_t blocks;
    uint32_t free_count;
    uint16_t free_blocks[];
};

LIST_HEAD(slab_list, slab);

struct pool {
    pthread_mutex_t lock;
    uint32_t slab_pages;
    struct slab_list empty;
    struct slab_list partial[]; /* by the size of their blocks; a full slab is on no list */
};

struct pool *pool_new(const struct geometry *geometry)
{
    struct pool *pool =
        calloc(1, sizeof *pool + (geometry->object_pages_max + 1) * sizeof *pool->partial);
    if (pool) {
        pthread_mutex_init(&pool->lock, NULL);
        pool->slab_pages = geometry->group_pages;
    }
    return pool;
}

void pool_trim(struct pool *pool)
{
    pthread_mutex_lock(&pool->lock);
    struct slab *slab = LIST_FIRST(&pool->empty);
    LIST_INIT(&pool->empty);
    pthread_mutex_unlock(&pool->lock);
    while (slab) {
        struct slab *next = LIST_NEXT(slab, link);
        free(slab->memory);
        free(slab);
        slab = next;
    }
}

void pool_free(struct pool *pool)
{
    if (!pool)
        return;
    pool_trim(pool);
    pthread_mutex_destroy(&pool->lock);
    free(pool);
}

static struct slab *slab_unused(struct pool *pool)
{
    struct slab *slab = LIST_FIRST(&pool->empty);
    if (slab) {
        LIST_REMOVE(slab, link);
        return slab;
    }
    slab = calloc(1, sizeof *slab + pool->slab_pages * sizeof *slab->free_blocks);
    if (!slab)
        return NULL;
    slab->pool = pool;
    slab->memory = pages_alloc(pool->slab_pages);
    if (slab->memory)
        return slab;
    free(slab);
    return NULL;
}

static struct slab *slab_with_room(struct pool *pool, uint32_t pages)
{
    struct slab *slab = LIST_FIRST(&pool->partial[pages]);
    if (slab)
        return slab;
    slab = slab_unused(pool);
    if (!slab)
        return NULL;
    slab->block_pages = pages;
    slab->blocks = slab->free_count = pool->slab_pages / pages;
    for (uint32_t i = 0; i < slab->blocks; i++)
        slab->free_blocks[i] = (uint16_t)(slab->blocks - 1 - i);
    LIST_INSERT_HEAD(&pool->partial[pages], slab, link);
    return slab;
}

int pool_take(struct pool *pool, uint32_t pages, struct pool_block *block)
{
    pthread_mutex_lock(&pool->lock);
    struct slab *slab = slab_with_room(pool, pages);
    if (slab) {
        size_t index = slab->free_blocks[--slab->free_count];
        *block = (struct pool_block){slab->memory + index * pages * PAGE_BYTES, slab};
        if (slab->free_count == 0)
            LIST_REMOVE(slab, link);
    }
    pthread_mutex_unlock(&pool->lock);
    return slab ? 0 : -ENOMEM;
}

void pool_give(struct pool_block *block)
{
    struct slab *slab = block->slab;
    if (!slab)
        return;
    struct pool *pool = slab->pool;
    pthread_mutex_lock(&pool->lock);
    if (slab->free_count == 0)
        LIST_INSERT_HEAD(&pool->partial[slab->block_pages], slab, link);
    slab->free_blocks[slab->free_count++] =
        (uint16_t)((size_t)(block->data - slab->memory) / PAGE_BYTES / slab->block_pages);
    if (slab->free_count == slab->blocks) {
        LIST_REMOVE(slab, link);
        LIST_INSERT_HEAD(&pool->empty, slab, link);
    }
    pthread_mutex_unlock(&pool->lock);
    *block = (struct pool_block){0};
}
