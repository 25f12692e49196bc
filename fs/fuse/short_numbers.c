#include "fs/fuse/short_numbers.h"

#include <stdlib.h>

struct pairing {
    struct hash_link link;
    uint64_t long_number;
    uint32_t short_number;
};

static uint64_t pairing_hash(const struct hash_link *link)
{
    return CONTAINER_OF(link, struct pairing, link)->short_number;
}

static void pairing_free(struct hash_link *link)
{
    free(CONTAINER_OF(link, struct pairing, link));
}

int short_numbers_init(struct hash_table *numbers)
{
    return hash_init(numbers, pairing_hash);
}

void short_numbers_free(struct hash_table *numbers)
{
    hash_free(numbers, pairing_free);
}

static const struct pairing *find(const struct hash_table *numbers, uint32_t wanted)
{
    for (const struct hash_link *at = hash_chain(numbers, wanted); at; at = at->next) {
        if (pairing_hash(at) == wanted)
            return CONTAINER_OF(at, struct pairing, link);
    }
    return NULL;
}

uint64_t short_number(struct hash_table *numbers, uint64_t number)
{
    /* 0 is no number, and 1 is the root's. The lowest bits of the others are not random. */
    if (number <= 1)
        return number;
    uint32_t candidate = (uint32_t)(number >> 2) & INT32_MAX;
    for (;; candidate = (candidate + 1) & INT32_MAX) {
        const struct pairing *known = find(numbers, candidate);
        if (known && known->long_number == number)
            return candidate;
        if (!known && candidate > 1)
            break;
    }
    struct pairing *pairing = malloc(sizeof *pairing);
    if (!pairing)
        return number;
    *pairing = (struct pairing){.long_number = number, .short_number = candidate};
    hash_insert(numbers, &pairing->link);
    return candidate;
}
