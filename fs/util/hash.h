/*
 * An intrusive, chained hash table. Items embed a struct hash_link; the table owns only its
 * buckets. Insertion cannot fail: without memory to grow, the chains get longer.
 */
#ifndef FS_UTIL_HASH_H
#define FS_UTIL_HASH_H

#include <stddef.h>
#include <stdint.h>

#define CONTAINER_OF(pointer, type, member)                                                        \
    ((type *)(void *)((char *)(pointer)-offsetof(type, member)))

struct hash_link {
    struct hash_link *next;
};

struct hash_table {
    struct hash_link **buckets;
    size_t mask;
    size_t count;
    uint64_t (*hash)(const struct hash_link *item);
};

/* Quick, and not cryptographic. */
uint64_t hash_bytes(uint64_t seed, const uint8_t *data, size_t size);

int hash_init(struct hash_table *table, uint64_t (*hash)(const struct hash_link *item));
/* Passes each item to `release`, if that is not NULL, and frees the buckets. */
void hash_free(struct hash_table *table, void (*release)(struct hash_link *item));
void hash_insert(struct hash_table *table, struct hash_link *item);
void hash_remove(struct hash_table *table, struct hash_link *item);

/* The chain that holds every item with this hash, among others. */
static inline struct hash_link *hash_chain(const struct hash_table *table, uint64_t hash)
{
    return table->buckets[hash & table->mask];
}

/* The item after `item` in no useful order, the first for NULL, or NULL after the last. */
struct hash_link *hash_next(const struct hash_table *table, const struct hash_link *item);

#endif
