#include "fs/image/table_cache.h"

#include "fs/image/writer.h"
#include "fs/util/hash.h"
#include "fs/util/list.h"

#include <errno.h>
#include <pthread.h>

/* A read of this many pages costs little more than a read of one. */
enum { RUN_GROUPS = 16 };

struct cached {
    struct hash_link link;
    struct list use;
    uint64_t group;
    struct table *table;
};

struct table_cache {
    const struct medium *medium;
    size_t budget;
    pthread_mutex_t lock; /* for all below; never held across I/O */
    size_t bytes;
    struct hash_table groups;
    struct list by_use; /* the least recent first */
};

static uint64_t cached_hash(const struct hash_link *link)
{
    return CONTAINER_OF(link, const struct cached, link)->group;
}

static size_t cached_bytes(const struct cached *cached)
{
    return sizeof *cached + sizeof *cached->table + cached->table->objects * sizeof(struct placed);
}

static void cached_release(struct hash_link *link)
{
    struct cached *cached = CONTAINER_OF(link, struct cached, link);
    table_drop(cached->table);
    free(cached);
}

struct table_cache *table_cache_new(const struct medium *medium, size_t budget)
{
    AUTO_FREE struct table_cache *cache = calloc(1, sizeof *cache);
    if (!cache || hash_init(&cache->groups, cached_hash) < 0)
        return NULL;
    cache->medium = medium;
    cache->budget = budget;
    pthread_mutex_init(&cache->lock, NULL);
    list_init(&cache->by_use);
    return TAKE(cache);
}

void table_cache_free(struct table_cache *cache)
{
    if (!cache)
        return;
    hash_free(&cache->groups, cached_release);
    pthread_mutex_destroy(&cache->lock);
    free(cache);
}

static struct cached *find(const struct table_cache *cache, uint64_t group)
{
    for (struct hash_link *at = hash_chain(&cache->groups, group); at; at = at->next)
        if (cached_hash(at) == group)
            return CONTAINER_OF(at, struct cached, link);
    return NULL;
}

static void evict(struct table_cache *cache, struct cached *cached)
{
    cache->bytes -= cached_bytes(cached);
    list_remove(&cached->use);
    hash_remove(&cache->groups, &cached->link);
    cached_release(&cached->link);
}

void table_cache_put(struct table_cache *cache, uint64_t group, struct table *table)
{
    struct cached *cached = malloc(sizeof *cached);
    pthread_mutex_lock(&cache->lock);
    struct cached *old = find(cache, group);
    if (old)
        evict(cache, old);
    if (cached) {
        *cached = (struct cached){.group = group, .table = table_hold(table)};
        cache->bytes += cached_bytes(cached);
        hash_insert(&cache->groups, &cached->link);
        list_append(&cache->by_use, &cached->use);
    }
    while (cache->bytes > cache->budget)
        evict(cache, CONTAINER_OF(cache->by_use.next, struct cached, use));
    pthread_mutex_unlock(&cache->lock);
}

static struct table *lookup(struct table_cache *cache, uint64_t group)
{
    struct table *table = NULL;
    pthread_mutex_lock(&cache->lock);
    struct cached *cached = find(cache, group);
    if (cached) {
        list_remove(&cached->use);
        list_append(&cache->by_use, &cached->use);
        table = table_hold(cached->table);
    }
    pthread_mutex_unlock(&cache->lock);
    return table;
}

/* Reads the pages of some neighbouring tables into rows of `out`, table_pages apart. */
static int read_run(const struct medium *medium, uint64_t first, uint32_t count, uint8_t *out)
{
    const struct geometry *geometry = &medium->geometry;
    size_t row = (size_t)geometry->table_pages * PAGE_BYTES;
    CLEANUP(buffer_free) struct buffer reads = {0};
    for (uint32_t i = 0; i < count; i++)
        extents_add(&reads, table_page(geometry, first + i, 0), 1, out + i * row);
    TRY(extents_read(medium->device, &reads));

    for (uint32_t i = 0; i < count; i++) {
        uint32_t pages = table_peek_pages(medium, out + i * row);
        for (uint32_t page = 1; page < pages; page++)
            extents_add(&reads, table_page(geometry, first + i, page), 1,
                        out + i * row + (size_t)page * PAGE_BYTES);
    }
    return extents_read(medium->device, &reads);
}

int table_cache_get(struct table_cache *cache, uint64_t group, struct table **table)
{
    *table = lookup(cache, group);
    if (*table)
        return 0;

    const struct medium *medium = cache->medium;
    uint64_t first = group - group % RUN_GROUPS;
    uint32_t count = min_u64(RUN_GROUPS, medium->geometry.groups - first);
    size_t row = (size_t)medium->geometry.table_pages * PAGE_BYTES;
    AUTO_FREE uint8_t *pages = pages_alloc((size_t)count * medium->geometry.table_pages);
    if (!pages)
        return -ENOMEM;
    TRY(read_run(medium, first, count, pages));

    for (uint64_t other = first; other < first + count; other++) {
        CLEANUP(table_drop_at) struct table *neighbour = lookup(cache, other);
        if (other != group && !neighbour &&
            table_unseal(medium, other, pages + (other - first) * row, &neighbour) == 0)
            table_cache_put(cache, other, neighbour);
    }
    TRY(table_unseal(medium, group, pages + (group - first) * row, table));
    table_cache_put(cache, group, *table);
    return 0;
}
