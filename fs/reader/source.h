/* The objects of an image that may be damaged or hostile. For one thread. */
#ifndef FS_READER_SOURCE_H
#define FS_READER_SOURCE_H

#include "fs/cache/cache.h"
#include "fs/format/record.h"
#include "fs/util/vector.h"

#define SOURCE_DATA_AHEAD_BYTES (3u << 20)

/* Somewhere else to look for an object that the image has lost. `get` is like store_get. */
struct fallback {
    int (*get)(struct fallback *fallback, const struct ref *ref, uint8_t *out);
};

struct source {
    const struct medium *medium;
    const struct geometry *geometry;
    struct store *store; /* NULL if neither superblock can be read; then no object can */
    struct store_state state;
    uint64_t allowance;  /* see source_charge */
    struct cache *cache; /* reads ahead; only for a large store that is not written */
    bool wants_data; /* set by a caller that will read every file, to have small ones read ahead */
    struct fallback *fallback; /* NULL, unless the caller sets it */
    uint8_t *pages;
    struct buffer root_bytes;
};

/* Opens the store, and replays its journal: in memory alone, unless `writable`. */
int source_open(struct source *source, const struct medium *medium, bool writable,
                struct cause *cause);
void source_close(struct source *source);

/* Whether the journal is in use. Commits may then be half in place, and only the store knows where
 * objects are. */
static inline bool source_is_replayed(const struct source *source)
{
    return source->store && !source->state.at_rest;
}

/* Whether a ref could name an object of this kind in this image. */
bool source_admits(const struct source *source, const struct ref *ref, enum object_kind kind);

/* Lends an object's plaintext until the next read. -ERR_DAMAGED if it is not admitted, or is
 * missing or damaged. */
int source_read(struct source *source, const struct ref *ref, enum object_kind kind,
                struct rbst_bytes *bytes);
/* The two halves of that: from the image, and then from the fallback into `pages`. */
int source_read_own(struct source *source, const struct ref *ref, enum object_kind kind,
                    struct rbst_bytes *bytes);
int source_read_fallback(struct source *source, const struct ref *ref);

/* For a caller that will walk the whole volume. If all the objects other than data fit in the
 * cache, asks for them in the order in which they lie, so that a slow disk sweeps across them once.
 */
void source_expect_all(struct source *source);

/* Starts a walk: reads the root object, whose bytes last until the next call, and renews the
 * allowance that source_charge draws on. */
int source_root(struct source *source, struct root_object *root);

/* Charges a walk for one use of an object. Shared nodes can spell out 2^64 names in a few pages, so
 * a walk that has used more than the image's capacity ends with -ERR_OVERFULL. */
int source_charge(struct source *source, const struct ref *ref);

static inline struct rbst_bytes buffer_bytes(const struct buffer *buffer)
{
    return (struct rbst_bytes){buffer->data, buffer->size};
}

#endif
