/* The store in memory: a chained hash table. Blocks that share a name lie oldest first. */
#include "rbst/siphash.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum { NAME_SIZE = 16, FIRST_BUCKETS = 64 };

struct stored {
    struct stored *next;
    uint8_t name[NAME_SIZE];
    uint64_t count;
    size_t size;
    uint8_t data[];
};

struct memory {
    uint8_t seed[RBST_SEED_SIZE];
    struct stored **buckets;
    size_t bucket_count; /* a power of two */
    uint64_t blocks, bytes;
};

/* Follows a chain to the next block of this name, or else to its end. */
static struct stored **find_from(struct stored **place, const uint8_t *name)
{
    while (*place && memcmp((*place)->name, name, NAME_SIZE) != 0)
        place = &(*place)->next;
    return place;
}

static struct stored **find_oldest(const struct memory *memory, const uint8_t *name)
{
    size_t hash;

    memcpy(&hash, name, sizeof hash);
    return find_from(&memory->buckets[hash & (memory->bucket_count - 1)], name);
}

static void append(struct memory *memory, struct stored *block)
{
    struct stored **place = find_oldest(memory, block->name);

    while (*place)
        place = &(*place)->next;
    block->next = NULL;
    *place = block;
}

static int resize(struct memory *memory, size_t bucket_count)
{
    struct memory old = *memory;
    struct stored **buckets = calloc(bucket_count, sizeof(struct stored *));

    if (!buckets)
        return -ENOMEM;
    memory->buckets = buckets;
    memory->bucket_count = bucket_count;
    for (size_t i = 0; i < old.bucket_count; i++) {
        for (struct stored *block = old.buckets[i], *next; block; block = next) {
            next = block->next;
            append(memory, block);
        }
    }
    free(old.buckets);
    return 0;
}

static int insert(struct memory *memory, const uint8_t *name, struct rbst_bytes bytes)
{
    if (memory->blocks == memory->bucket_count && resize(memory, 2 * memory->bucket_count))
        return -ENOMEM;

    struct stored *block = malloc(sizeof *block + bytes.size);
    if (!block)
        return -ENOMEM;
    *block = (struct stored){.count = 1, .size = bytes.size};
    memcpy(block->name, name, NAME_SIZE);
    memcpy(block->data, bytes.data, bytes.size);
    append(memory, block);
    memory->blocks++;
    memory->bytes += bytes.size;
    return 0;
}

static void release(struct memory *memory, struct stored **place)
{
    struct stored *block = *place;

    if (!block || --block->count)
        return;
    *place = block->next;
    memory->blocks--;
    memory->bytes -= block->size;
    free(block);
}

static int load(void *context, const uint8_t *ref, struct rbst_bytes *bytes, void **loan)
{
    const struct stored *block = *find_oldest(context, ref);

    /* Not -ENOENT, which a search would pass on as "no such key". */
    if (!block)
        return -EBADMSG;
    *bytes = (struct rbst_bytes){block->data, block->size};
    *loan = NULL;
    return 0;
}

static void unload(void *context, void *loan)
{
    (void)context;
    (void)loan;
}

static int save_by_content(void *context, struct rbst_bytes bytes, struct rbst_bytes least,
                           uint8_t *ref)
{
    struct memory *memory = context;

    (void)least;
    rbst_siphash128(memory->seed, bytes, ref);

    struct stored *block = *find_oldest(memory, ref);
    if (!block)
        return insert(memory, ref, bytes);
    if (rbst_compare(bytes, (struct rbst_bytes){block->data, block->size}))
        return -EEXIST;
    block->count++;
    return 0;
}

static int save_by_key(void *context, struct rbst_bytes bytes, struct rbst_bytes least,
                       uint8_t *ref)
{
    struct memory *memory = context;

    rbst_siphash128(memory->seed, least, ref);
    return insert(memory, ref, bytes);
}

static void drop(void *context, const uint8_t *ref)
{
    release(context, find_oldest(context, ref));
}

static void revert(void *context, const uint8_t *ref)
{
    struct stored **oldest = find_oldest(context, ref);
    struct stored **newer = *oldest ? find_from(&(*oldest)->next, ref) : oldest;

    release(context, *newer ? newer : oldest);
}

static uint64_t priority(void *context, struct rbst_bytes key)
{
    return rbst_siphash64(((struct memory *)context)->seed, key);
}

static const struct rbst_store by_content = {load, unload, save_by_content, drop, priority};
static const struct rbst_store by_key = {load, unload, save_by_key, drop, priority, revert};

static struct memory *memory_of(const struct rbst *rbst)
{
    return rbst->store == &by_content || rbst->store == &by_key ? rbst->context : NULL;
}

int rbst_memory_open(struct rbst *rbst, const uint8_t seed[RBST_SEED_SIZE], unsigned flags)
{
    if (flags & ~RBST_NAME_BY_KEY)
        return -ENOTSUP;

    struct memory *memory = calloc(1, sizeof *memory);
    if (!memory || resize(memory, FIRST_BUCKETS)) {
        free(memory);
        return -ENOMEM;
    }
    memcpy(memory->seed, seed, RBST_SEED_SIZE);
    rbst->store = flags & RBST_NAME_BY_KEY ? &by_key : &by_content;
    rbst->context = memory;
    rbst->ref_size = NAME_SIZE;
    return 0;
}

void rbst_memory_close(struct rbst *rbst)
{
    struct memory *memory = memory_of(rbst);

    if (!memory)
        return;
    for (size_t i = 0; i < memory->bucket_count; i++) {
        for (struct stored *block = memory->buckets[i], *next; block; block = next) {
            next = block->next;
            free(block);
        }
    }
    free(memory->buckets);
    free(memory);
    rbst->store = NULL;
    rbst->context = NULL;
}

int rbst_memory_usage(const struct rbst *rbst, uint64_t *blocks, uint64_t *bytes)
{
    const struct memory *memory = memory_of(rbst);

    if (!memory)
        return -EINVAL;
    *blocks = memory->blocks;
    *bytes = memory->bytes;
    return 0;
}
