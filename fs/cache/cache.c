#include "fs/cache/cache.h"

#include "fs/device/pool.h"
#include "fs/util/hash.h"
#include "fs/util/list.h"
#include "fs/util/thread.h"

#include <errno.h>
#include <stdalign.h>
#include <string.h>

enum {
    READERS = 3,
    READ_BATCH = 16,
    SMALL_BYTES = 4 * PAGE_BYTES, /* a larger object is read in place, a smaller one copied */
};

enum cached_state { CACHED_QUEUED, CACHED_LOADING, CACHED_READY };

struct cached {
    struct hash_link link;
    struct list age;   /* in its LRU list, oldest first */
    struct list queue; /* in the cache's queue, while CACHED_QUEUED */
    struct cache *cache;
    struct ref ref;
    enum cached_state state;
    int result;
    bool wanted;    /* it has been asked for again since it went to the end of its LRU list */
    uint32_t users; /* the cache is one while it lists the object */
    struct pool_block block; /* holds a large object */
    uint8_t space[];         /* holds a small one */
};

/* File data has a LRU list of its own, so that streaming a file does not push out the directories.
 */
struct lru {
    struct list objects;
    size_t bytes;
    size_t limit;
};

struct cache {
    struct store *store;
    struct pool *pool;
    uint32_t pages_max;
    pthread_mutex_t lock;
    pthread_cond_t queued;
    pthread_cond_t loaded;
    struct hash_table objects;
    struct lru data;
    struct lru metadata;
    struct list queue;
    pthread_t readers[READERS];
    size_t reader_count;
    bool stopping;
};

static uint64_t cached_hash(const struct hash_link *link)
{
    return ref_hash(&CONTAINER_OF(link, struct cached, link)->ref);
}

static bool is_small(const struct ref *ref)
{
    return ref->length <= SMALL_BYTES;
}

static size_t cached_size(const struct ref *ref)
{
    return sizeof(struct cached) +
           (is_small(ref) ? ref->length : (size_t)object_pages(ref->length) * PAGE_BYTES);
}

static uint8_t *cached_data(struct cached *object)
{
    return object->block.data ? object->block.data : object->space;
}

static struct cached *cached_new(struct cache *cache, const struct ref *ref)
{
    AUTO_FREE struct cached *object = malloc(sizeof *object + (is_small(ref) ? ref->length : 0));
    if (!object)
        return NULL;
    *object = (struct cached){.cache = cache, .ref = *ref, .users = 1};
    if (!is_small(ref) && pool_take(cache->pool, object_pages(ref->length), &object->block) < 0)
        return NULL;
    return TAKE(object);
}

static void cached_free(struct hash_link *link)
{
    struct cached *object = CONTAINER_OF(link, struct cached, link);
    pool_give(&object->block);
    free(object);
}

static struct lru *lru_of(struct cache *cache, const struct ref *ref)
{
    return ref->kind == OBJECT_DATA ? &cache->data : &cache->metadata;
}

static struct cached *find(const struct cache *cache, const struct ref *ref)
{
    for (struct hash_link *at = hash_chain(&cache->objects, ref_hash(ref)); at; at = at->next) {
        struct cached *object = CONTAINER_OF(at, struct cached, link);
        if (memcmp(&object->ref, ref, sizeof *ref) == 0)
            return object;
    }
    return NULL;
}

static void unuse(struct cached *object)
{
    if (--object->users == 0)
        cached_free(&object->link);
}

static void unlist(struct cache *cache, struct cached *object)
{
    hash_remove(&cache->objects, &object->link);
    list_remove(&object->age);
    if (list_holds(&object->queue))
        list_remove(&object->queue);
    lru_of(cache, &object->ref)->bytes -= cached_size(&object->ref);
    unuse(object);
}

/* Evicts the oldest object, or gives it a second chance. Unlike moving an object to the end at each
 * use, this costs a lookup no stores to its neighbours. */
static void lru_age(struct cache *cache, struct lru *lru)
{
    struct cached *oldest = CONTAINER_OF(lru->objects.next, struct cached, age);
    if (!oldest->wanted) {
        unlist(cache, oldest);
        return;
    }
    oldest->wanted = false;
    list_remove(&oldest->age);
    list_append(&lru->objects, &oldest->age);
}

/* Makes room for `size` more bytes, and returns whether any object had to age for that. */
static bool lru_shrink(struct cache *cache, struct lru *lru, size_t size, size_t limit)
{
    bool aged = false;
    for (; lru->bytes + size > limit && !list_is_empty(&lru->objects); aged = true)
        lru_age(cache, lru);
    return aged;
}

/* Lists a new object that has yet to be loaded. */
static struct cached *enlist(struct cache *cache, const struct ref *ref)
{
    struct lru *lru = lru_of(cache, ref);
    size_t size = cached_size(ref);
    if (lru == &cache->metadata)
        lru_shrink(cache, lru, size, lru->limit);
    /* Data may borrow the part of the other LRU list that is not in use. */
    size_t borrowed = cache->metadata.limit - min_u64(cache->metadata.limit, cache->metadata.bytes);
    bool gave_back = lru_shrink(cache, &cache->data, size, cache->data.limit + borrowed);
    if (gave_back && lru == &cache->metadata)
        pool_trim(cache->pool);

    struct cached *object = cached_new(cache, ref);
    if (!object)
        return NULL;
    hash_insert(&cache->objects, &object->link);
    list_append(&lru->objects, &object->age);
    lru->bytes += size;
    return object;
}

static void read_objects(struct store *store, struct cached *const *objects, size_t count,
                         uint8_t (*small)[SMALL_BYTES], struct object_read *reads)
{
    for (size_t i = 0; i < count; i++) {
        const struct ref *ref = &objects[i]->ref;
        reads[i].ref = *ref;
        reads[i].out = is_small(ref) ? small[i] : objects[i]->block.data;
    }
    if (count == 1)
        reads->result = store_get(store, &reads->ref, reads->out);
    else
        store_get_many(store, reads, count);
    for (size_t i = 0; small && i < count; i++) {
        if (reads[i].result == 0 && is_small(&reads[i].ref))
            memcpy(objects[i]->space, small[i], reads[i].ref.length);
    }
}

/* Loads queued objects that the caller uses, without the lock for as long as that takes. `small`
 * is aligned scratch for each, or NULL if none is small. */
static void load(struct cache *cache, struct cached *const *objects, size_t count,
                 uint8_t (*small)[SMALL_BYTES])
{
    for (size_t i = 0; i < count; i++) {
        if (list_holds(&objects[i]->queue))
            list_remove(&objects[i]->queue);
        objects[i]->state = CACHED_LOADING;
    }
    struct object_read reads[READ_BATCH];
    pthread_mutex_unlock(&cache->lock);
    read_objects(cache->store, objects, count, small, reads);
    pthread_mutex_lock(&cache->lock);
    for (size_t i = 0; i < count; i++) {
        objects[i]->result = reads[i].result;
        objects[i]->state = CACHED_READY;
        if (reads[i].result && list_holds(&objects[i]->age))
            unlist(cache, objects[i]);
    }
    pthread_cond_broadcast(&cache->loaded);
}

static bool load_next(struct cache *cache, uint8_t (*small)[SMALL_BYTES])
{
    struct cached *objects[READ_BATCH];
    size_t count = 0;
    for (struct list *at = cache->queue.next; at != &cache->queue && count < READ_BATCH;
         at = at->next) {
        objects[count] = CONTAINER_OF(at, struct cached, queue);
        objects[count++]->users++;
    }
    if (count)
        load(cache, objects, count, small);
    for (size_t i = 0; i < count; i++)
        unuse(objects[i]);
    return count > 0;
}

static void *read_ahead(void *context)
{
    struct cache *cache = context;
    /* Without this, whoever needs a queued object loads it. */
    AUTO_FREE void *small = pages_alloc(READ_BATCH * SMALL_BYTES / PAGE_BYTES);
    GUARD(&cache->lock);
    while (small && !cache->stopping) {
        if (!load_next(cache, small))
            pthread_cond_wait(&cache->queued, &cache->lock);
    }
    return NULL;
}

static int get(struct cache *cache, const struct ref *ref, struct cached **out)
{
    struct cached *object = find(cache, ref);
    if (object)
        object->wanted = true;
    else
        object = enlist(cache, ref);
    if (!object)
        return -ENOMEM;
    object->users++;

    bool ours = object->state == CACHED_QUEUED;
    if (ours) {
        alignas(PAGE_BYTES) uint8_t small[1][SMALL_BYTES];
        load(cache, &object, 1, small);
    }
    while (object->state != CACHED_READY)
        pthread_cond_wait(&cache->loaded, &cache->lock);
    int result = object->result;
    if (result == 0) {
        *out = object;
        return 0;
    }
    unuse(object);
    /* A read ahead may have failed only because the object was absent when it ran. */
    return ours ? result : -EAGAIN;
}

int cache_get(struct cache *cache, const struct ref *ref, struct cached **object)
{
    if (ref_is_null(ref) || object_pages(ref->length) > cache->pages_max)
        return -ERR_DAMAGED;
    GUARD(&cache->lock);
    int result;
    do
        result = get(cache, ref, object);
    while (result == -EAGAIN);
    return result;
}

struct cached *cache_peek(struct cache *cache, const struct ref *ref)
{
    GUARD(&cache->lock);
    struct cached *object = find(cache, ref);
    if (!object || object->state != CACHED_READY)
        return NULL;
    object->wanted = true;
    object->users++;
    return object;
}

struct cached *cached_share(struct cached *object, const struct ref *ref)
{
    if (!ref_equal(&object->ref, ref))
        return NULL;
    GUARD(&object->cache->lock);
    object->users++;
    return object;
}

struct rbst_bytes cached_bytes(struct cached *object)
{
    return (struct rbst_bytes){cached_data(object), object->ref.length};
}

void cached_release(struct cached *object)
{
    GUARD(&object->cache->lock);
    unuse(object);
}

void cache_insert(struct cache *cache, const struct ref *ref, const uint8_t *data)
{
    GUARD(&cache->lock);
    struct cached *object = find(cache, ref) ? NULL : enlist(cache, ref);
    if (object) {
        memcpy(cached_data(object), data, ref->length);
        object->state = CACHED_READY;
    }
}

void cache_evict(struct cache *cache, const struct ref *ref)
{
    GUARD(&cache->lock);
    struct cached *object = find(cache, ref);
    if (object)
        unlist(cache, object);
}

bool cache_is_loading(struct cache *cache, const struct ref *ref)
{
    GUARD(&cache->lock);
    const struct cached *object = find(cache, ref);
    return object && object->state != CACHED_READY;
}

size_t cache_metadata_limit(const struct cache *cache)
{
    return cache->metadata.limit;
}

static bool is_missing(const struct cache *cache, const struct ref *ref)
{
    return !ref_is_null(ref) && object_pages(ref->length) <= cache->pages_max && !find(cache, ref);
}

void cache_prefetch(struct cache *cache, const struct ref *refs, size_t count)
{
    if (!cache->reader_count)
        return;
    size_t added = 0;
    pthread_mutex_lock(&cache->lock);
    for (const struct ref *ref = refs; ref < refs + count; ref++) {
        struct cached *object = is_missing(cache, ref) ? enlist(cache, ref) : NULL;
        if (object) {
            list_append(&cache->queue, &object->queue);
            added++;
        }
    }
    pthread_mutex_unlock(&cache->lock);
    for (size_t i = 0; i < min_u64(divide_up(added, READ_BATCH), cache->reader_count); i++)
        pthread_cond_signal(&cache->queued);
}

void cache_fetch(struct cache *cache, const struct ref *refs, size_t count)
{
    bool any_small = false;
    for (size_t i = 0; i < count; i++)
        any_small |= is_small(&refs[i]);
    AUTO_FREE void *small = any_small ? pages_alloc(count * SMALL_BYTES / PAGE_BYTES) : NULL;
    if (any_small && !small)
        return;
    struct cached *objects[READ_BATCH];
    size_t taken = 0;
    GUARD(&cache->lock);
    for (size_t i = 0; i < min_u64(count, READ_BATCH); i++) {
        objects[taken] = is_missing(cache, &refs[i]) ? enlist(cache, &refs[i]) : NULL;
        if (objects[taken])
            objects[taken++]->users++;
    }
    if (taken)
        load(cache, objects, taken, small);
    while (taken)
        unuse(objects[--taken]);
}

DEFINE_CLEANUP(struct cache, cache_free)

int cache_create(struct store *store, const struct geometry *geometry, size_t memory, bool threads,
                 struct cache **cache)
{
    CLEANUP(cache_free_at) struct cache *made = malloc(sizeof *made);
    if (!made)
        return -ENOMEM;
    *made = (struct cache){
        .store = store,
        .pool = pool_new(geometry),
        .pages_max = geometry->object_pages_max,
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .queued = PTHREAD_COND_INITIALIZER,
        .loaded = PTHREAD_COND_INITIALIZER,
        .data.limit = memory / 4,
        .metadata.limit = memory - memory / 4,
    };
    list_init(&made->data.objects);
    list_init(&made->metadata.objects);
    list_init(&made->queue);
    TRY(made->pool ? hash_init(&made->objects, cached_hash) : -ENOMEM);
    for (; threads && made->reader_count < READERS; made->reader_count++)
        TRY(thread_start_now(&made->readers[made->reader_count], "reader", read_ahead, made));
    *cache = TAKE(made);
    return 0;
}

void cache_free(struct cache *cache)
{
    if (!cache)
        return;
    pthread_mutex_lock(&cache->lock);
    cache->stopping = true;
    pthread_cond_broadcast(&cache->queued);
    pthread_mutex_unlock(&cache->lock);
    for (size_t i = 0; i < cache->reader_count; i++)
        pthread_join(cache->readers[i], NULL);
    hash_free(&cache->objects, cached_free);
    pool_free(cache->pool);
    free(cache);
}
