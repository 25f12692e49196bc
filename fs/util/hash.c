#include "fs/util/hash.h"

#include "fs/util/bytes.h"

#include <errno.h>
#include <stdlib.h>

enum { FIRST_BUCKETS = 64 };

uint64_t hash_bytes(uint64_t seed, const uint8_t *data, size_t size)
{
    uint64_t hash = seed;
    for (size_t at = 0; at < size; at += 8) {
        hash ^= load_uint(data + at, min_u64(8, size - at));
        for (int round = 0; round < 2; round++) {
            hash *= UINT64_C(0x9e3779b97f4a7c15);
            hash ^= hash >> 32;
        }
    }
    return hash;
}

int hash_init(struct hash_table *table, uint64_t (*hash)(const struct hash_link *item))
{
    *table = (struct hash_table){.mask = FIRST_BUCKETS - 1, .hash = hash};
    table->buckets = calloc(FIRST_BUCKETS, sizeof(struct hash_link *));
    return table->buckets ? 0 : -ENOMEM;
}

void hash_free(struct hash_table *table, void (*release)(struct hash_link *item))
{
    for (size_t i = 0; release && table->buckets && i <= table->mask; i++) {
        for (struct hash_link *item = table->buckets[i], *next; item; item = next) {
            next = item->next;
            release(item);
        }
    }
    free(table->buckets);
    *table = (struct hash_table){0};
}

static void push(struct hash_link **bucket, struct hash_link *item)
{
    item->next = *bucket;
    *bucket = item;
}

static void grow(struct hash_table *table)
{
    size_t mask = 2 * table->mask + 1;
    struct hash_link **buckets = calloc(mask + 1, sizeof(struct hash_link *));
    if (!buckets)
        return;
    for (size_t i = 0; i <= table->mask; i++) {
        for (struct hash_link *item = table->buckets[i], *next; item; item = next) {
            next = item->next;
            push(&buckets[table->hash(item) & mask], item);
        }
    }
    free(table->buckets);
    table->buckets = buckets;
    table->mask = mask;
}

void hash_insert(struct hash_table *table, struct hash_link *item)
{
    if (table->count++ > table->mask)
        grow(table);
    push(&table->buckets[table->hash(item) & table->mask], item);
}

void hash_remove(struct hash_table *table, struct hash_link *item)
{
    struct hash_link **place = &table->buckets[table->hash(item) & table->mask];
    while (*place != item)
        place = &(*place)->next;
    *place = item->next;
    table->count--;
}

struct hash_link *hash_next(const struct hash_table *table, const struct hash_link *item)
{
    if (item && item->next)
        return item->next;
    for (size_t i = item ? (table->hash(item) & table->mask) + 1 : 0; i <= table->mask; i++) {
        if (table->buckets[i])
            return table->buckets[i];
    }
    return NULL;
}
