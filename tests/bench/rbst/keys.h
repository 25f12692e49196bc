/* The keys that both measurements use: random 64-bit numbers, big-endian, each its own value. */
#ifndef TESTS_BENCH_RBST_KEYS_H
#define TESTS_BENCH_RBST_KEYS_H

#include "tests/rbst/probe.h"

struct keys {
    uint64_t *at; /* ascending, until one is replaced */
    size_t count;
    uint64_t random;
};

void keys_create(struct keys *keys, size_t count, uint64_t seed);

/* One of the keys, at random. */
uint64_t *keys_pick(struct keys *keys);

/* A key that is not among them. */
uint64_t keys_fresh(struct keys *keys);

/* The mean processor time of a lookup of a random key, in nanoseconds. */
double keys_time_lookups(struct keys *keys, void (*lookup)(void *context, uint64_t *key),
                         void *context);

/* These exit with a message rather than fail. */
void *allocate(size_t count, size_t size);
uint64_t parse_number(const char *text, uint64_t least, uint64_t most);

#endif
