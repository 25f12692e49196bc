/* The store in memory: a chained hash table. Blocks that share a name lie oldest first. */
#include "rbst/shape.h"

#include <stdlib.h>

enum { NAME_SIZE = 16, FIRST_BUCKETS = 64 };

struct stored {
    struct stored *next;
    uint8_t name[NAME_SIZE];
    uint64_t count;
    struct rbst_bytes bytes;
    struct rbst_bytes named; /* what its name was made from: the bytes, or its least key */
    uint8_t data[];
};

struct memory {
    uint64_t (*priority)(void *context, struct rbst_bytes key);
    void *context;
    uint64_t seed;
    struct stored **buckets;
    size_t bucket_count; /* a power of two */
    uint64_t blocks, bytes;
};

/* The finaliser of SplitMix64. It spreads bits well, and hides nothing. */
static uint64_t mix(uint64_t word)
{
    word = (word ^ word >> 30) * 0xbf58476d1ce4e5b9;
    word = (word ^ word >> 27) * 0x94d049bb133111eb;
    return word ^ word >> 31;
}

struct digest {
    uint64_t low, high;
};

static struct digest digest_of(uint64_t seed, struct rbst_bytes bytes)
{
    struct digest digest = {mix(mix(seed) + bytes.size), mix(~seed)};

    for (size_t at = 0; at < bytes.size; at += sizeof(uint64_t)) {
        uint64_t word = 0;

        if (bytes.size - at >= sizeof word)
            memcpy(&word, bytes.data + at, sizeof word);
        else
            memcpy(&word, bytes.data + at, bytes.size - at);
        digest.low = mix(digest.low ^ le64toh(word));
        digest.high = mix(digest.high + le64toh(word));
    }
    return digest;
}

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

static int insert(struct memory *memory, const uint8_t *name, struct rbst_bytes bytes,
                  const struct rbst_bytes *least)
{
    if (memory->blocks == memory->bucket_count && resize(memory, 2 * memory->bucket_count))
        return -ENOMEM;

    struct stored *block = malloc(sizeof *block + bytes.size + (least ? least->size : 0));
    if (!block)
        return -ENOMEM;

    uint8_t *space = block->data;
    *block = (struct stored){.count = 1};
    memcpy(block->name, name, NAME_SIZE);
    block->bytes = bytes_place(&space, bytes);
    block->named = least ? bytes_place(&space, *least) : block->bytes;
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
    memory->bytes -= block->bytes.size;
    free(block);
}

static int load(void *context, const uint8_t *ref, struct rbst_bytes *bytes, void **loan)
{
    const struct stored *block = *find_oldest(context, ref);

    /* Not -ENOENT, which a search would pass on as "no such key". */
    if (!block)
        return -EBADMSG;
    *bytes = block->bytes;
    *loan = NULL;
    return 0;
}

static void unload(void *context, void *loan)
{
    (void)context;
    (void)loan;
}

/* Makes a name, and finds the oldest block that has it. Fails if that is named for something else.
 */
static int name_after(const struct memory *memory, struct rbst_bytes named, uint8_t *name,
                      struct stored **block)
{
    struct digest digest = digest_of(memory->seed, named);
    uint64_t words[] = {htole64(digest.low), htole64(digest.high)};

    memcpy(name, words, NAME_SIZE);
    *block = *find_oldest(memory, name);
    return *block && key_compare((*block)->named, named) ? -EEXIST : 0;
}

static int save_by_content(void *context, struct rbst_bytes bytes, struct rbst_bytes least,
                           uint8_t *ref)
{
    struct stored *block;
    int error = name_after(context, bytes, ref, &block);

    (void)least;
    if (error)
        return error;
    if (!block)
        return insert(context, ref, bytes, NULL);
    block->count++;
    return 0;
}

static int save_by_key(void *context, struct rbst_bytes bytes, struct rbst_bytes least,
                       uint8_t *ref)
{
    struct stored *older;
    int error = name_after(context, least, ref, &older);

    return error ? error : insert(context, ref, bytes, &least);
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

static uint64_t rank_key(void *context, struct rbst_bytes key)
{
    const struct memory *memory = context;

    if (memory->priority)
        return memory->priority(memory->context, key);
    return mix(digest_of(memory->seed, key).low);
}

static const struct rbst_store by_content = {load, unload, save_by_content, drop, rank_key};
static const struct rbst_store by_key = {load, unload, save_by_key, drop, rank_key, revert};

static struct memory *memory_of(const struct rbst *rbst)
{
    return rbst->store == &by_content || rbst->store == &by_key ? rbst->context : NULL;
}

int rbst_memory_open(struct rbst *rbst, uint64_t (*priority)(void *context, struct rbst_bytes key),
                     void *context, uint64_t seed, unsigned flags)
{
    if (flags & ~RBST_NAME_BY_KEY)
        return -ENOTSUP;

    struct memory *memory = calloc(1, sizeof *memory);
    if (!memory || resize(memory, FIRST_BUCKETS)) {
        free(memory);
        return -ENOMEM;
    }
    memory->priority = priority;
    memory->context = context;
    memory->seed = seed;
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
