#include "fs/journal/table_cache.h"

#include "fs/device/writer.h"
#include "fs/util/hash.h"
#include "fs/util/list.h"
#include "fs/util/thread.h"

#include <errno.h>
#include <string.h>

/* A read of RUN_GROUPS pages costs little more than a read of one. */
enum { RUN_GROUPS = 16, LONG_RUN_GROUPS = 128, LONG_RUN_SHARE = 16 };

struct entry {
    struct hash_link link;
    struct list use;
    uint64_t group;
    struct table *table;
};

struct table_cache {
    const struct medium *medium;
    size_t budget;
    _Atomic(uint8_t *) spare; /* room for a long run, which is slow to fault in afresh */
    pthread_mutex_t lock;     /* for all below; never held across I/O */
    uint64_t rewrites;        /* calls of table_cache_put so far */
    size_t bytes;
    struct hash_table groups;
    struct list by_use; /* the least recent first */
};

static uint64_t entry_hash(const struct hash_link *link)
{
    return CONTAINER_OF(link, const struct entry, link)->group;
}

static size_t entry_bytes(const struct entry *entry)
{
    return sizeof *entry + sizeof *entry->table + entry->table->objects * sizeof(struct placed);
}

static void entry_release(struct hash_link *link)
{
    struct entry *entry = CONTAINER_OF(link, struct entry, link);
    table_drop(entry->table);
    free(entry);
}

struct table_cache *table_cache_new(const struct medium *medium, size_t budget)
{
    AUTO_FREE struct table_cache *cache = calloc(1, sizeof *cache);
    if (!cache || hash_init(&cache->groups, entry_hash) < 0)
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
    hash_free(&cache->groups, entry_release);
    pthread_mutex_destroy(&cache->lock);
    free(cache->spare);
    free(cache);
}

static struct entry *find(const struct table_cache *cache, uint64_t group)
{
    for (struct hash_link *at = hash_chain(&cache->groups, group); at; at = at->next)
        if (entry_hash(at) == group)
            return CONTAINER_OF(at, struct entry, link);
    return NULL;
}

static void evict(struct table_cache *cache, struct entry *entry)
{
    cache->bytes -= entry_bytes(entry);
    list_remove(&entry->use);
    hash_remove(&cache->groups, &entry->link);
    entry_release(&entry->link);
}

/* Without memory the table is simply not kept. */
static void insert(struct table_cache *cache, uint64_t group, struct table *table)
{
    struct entry *entry = malloc(sizeof *entry);
    if (!entry)
        return;
    *entry = (struct entry){.group = group, .table = table_hold(table)};
    cache->bytes += entry_bytes(entry);
    hash_insert(&cache->groups, &entry->link);
    list_append(&cache->by_use, &entry->use);
    while (cache->bytes > cache->budget)
        evict(cache, CONTAINER_OF(cache->by_use.next, struct entry, use));
}

void table_cache_put(struct table_cache *cache, uint64_t group, struct table *table)
{
    GUARD(&cache->lock);
    cache->rewrites++;
    struct entry *old = find(cache, group);
    if (old)
        evict(cache, old);
    insert(cache, group, table);
}

static struct table *lookup(struct table_cache *cache, uint64_t group)
{
    struct table *table = NULL;
    pthread_mutex_lock(&cache->lock);
    struct entry *entry = find(cache, group);
    if (entry) {
        list_remove(&entry->use);
        list_append(&cache->by_use, &entry->use);
        table = table_hold(entry->table);
    }
    pthread_mutex_unlock(&cache->lock);
    return table;
}

/* Neighbouring tables, as they lie in the image: a strip of first pages, then one of second pages.
 */
struct run {
    uint64_t first;
    uint32_t groups;
    uint64_t rewrites; /* the cache's count before the run was read */
    uint8_t *strips;
};

static uint8_t *run_page(const struct run *run, uint64_t group, uint32_t index)
{
    return run->strips + ((size_t)index * run->groups + (group - run->first)) * PAGE_BYTES;
}

/* Longer runs pay once a good share of the tables has been wanted, if the cache could hold every
 * table. */
static struct run run_around(struct table_cache *cache, uint64_t group)
{
    GUARD(&cache->lock);
    uint64_t all = cache->medium->geometry.groups;
    size_t cached = cache->groups.count;
    bool roomy = cached >= max_u64(LONG_RUN_GROUPS, all / LONG_RUN_SHARE) &&
                 cache->bytes / cached <= cache->budget / all;
    uint32_t groups = roomy ? LONG_RUN_GROUPS : RUN_GROUPS;
    uint64_t first = group - group % groups;
    return (struct run){first, (uint32_t)min_u64(groups, all - first), cache->rewrites};
}

static int run_read(const struct medium *medium, const struct run *run)
{
    const struct geometry *geometry = &medium->geometry;
    CLEANUP(extents_free) struct extents reads = {0};
    extents_add(&reads, table_page(geometry, run->first, 0), run->groups, run->strips);
    TRY(extents_read(medium->device, &reads));

    for (uint64_t group = run->first; group < run->first + run->groups; group++) {
        uint32_t pages = table_peek_pages(medium, run_page(run, group, 0));
        for (uint32_t i = 1; i < pages; i++)
            extents_add(&reads, table_page(geometry, group, i), 1, run_page(run, group, i));
    }
    return extents_read(medium->device, &reads);
}

static int run_unseal(struct table_cache *cache, const struct run *run, uint64_t group,
                      struct table **table)
{
    uint8_t joined[TABLE_PAGES_MAX][PAGE_BYTES];
    uint8_t *first = run_page(run, group, 0);
    uint32_t pages = table_peek_pages(cache->medium, first);
    for (uint32_t i = 0; pages > 1 && i < pages; i++)
        memcpy(joined[i], run_page(run, group, i), PAGE_BYTES);
    TRY(table_unseal(cache->medium, group, pages > 1 ? (uint8_t *)joined : first, table));

    /* If a table was rewritten since the read began, this may be its older version. */
    GUARD(&cache->lock);
    if (cache->rewrites == run->rewrites && !find(cache, group))
        insert(cache, group, *table);
    return 0;
}

static int run_load(struct table_cache *cache, const struct run *run, uint64_t group,
                    struct table **table)
{
    TRY(run_read(cache->medium, run));

    /* A damaged neighbour is not this caller's trouble. */
    for (uint64_t other = run->first; other < run->first + run->groups; other++) {
        CLEANUP(table_drop_at) struct table *neighbour = lookup(cache, other);
        if (other != group && !neighbour)
            run_unseal(cache, run, other, &neighbour);
    }
    return run_unseal(cache, run, group, table);
}

int table_cache_get(struct table_cache *cache, uint64_t group, struct table **table)
{
    *table = lookup(cache, group);
    if (*table)
        return 0;

    struct run run = run_around(cache, group);
    run.strips = atomic_exchange(&cache->spare, NULL);
    if (!run.strips)
        run.strips = pages_alloc((size_t)LONG_RUN_GROUPS * cache->medium->geometry.table_pages);
    if (!run.strips)
        return -ENOMEM;
    int result = run_load(cache, &run, group, table);
    free(atomic_exchange(&cache->spare, run.strips));
    return result;
}
