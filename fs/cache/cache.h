/*
 * Plaintext objects, kept by ref and read ahead by a pool of threads. Since a ref names content,
 * nothing here is ever stale. All calls are thread-safe.
 */
#ifndef FS_CACHE_CACHE_H
#define FS_CACHE_CACHE_H

#include "fs/store/store.h"
#include "fs/util/cleanup.h"
#include "rbst/rbst.h"

struct cache;
struct cached;

/* Keeps up to `memory` bytes, and reads ahead only if `threads`. */
int cache_create(struct store *store, const struct geometry *geometry, size_t memory, bool threads,
                 struct cache **cache);
/* Accepts NULL. Every object must have been released. */
void cache_free(struct cache *cache);

/* Lends an object until cached_release. */
int cache_get(struct cache *cache, const struct ref *ref, struct cached **object);
/* The same if that takes no waiting, or else NULL. */
struct cached *cache_peek(struct cache *cache, const struct ref *ref);
/* Lends an object once more if it has this ref, or returns NULL. */
struct cached *cached_share(struct cached *object, const struct ref *ref);
struct rbst_bytes cached_bytes(struct cached *object);
void cached_release(struct cached *object);
DEFINE_CLEANUP(struct cached, cached_release)

/* Hints, which do nothing when memory is short. */
void cache_insert(struct cache *cache, const struct ref *ref, const uint8_t *data);
void cache_evict(struct cache *cache, const struct ref *ref);
void cache_prefetch(struct cache *cache, const struct ref *refs, size_t count);
/* Reads up to 16 objects now, together, unless they are there or on the way. */
void cache_fetch(struct cache *cache, const struct ref *refs, size_t count);
/* Whether cache_get would wait for an object that has been asked for ahead. */
bool cache_is_loading(struct cache *cache, const struct ref *ref);

/* The bytes that it keeps of objects other than data. */
size_t cache_metadata_limit(const struct cache *cache);

#endif
