/* What tests share: seeded randomness, a device in memory, and media with a fixed key. */
#ifndef TESTS_SUPPORT_SUPPORT_H
#define TESTS_SUPPORT_SUPPORT_H

#include "fs/store/store.h"

#include <pthread.h>

/* Any value is a seed. */
struct rng {
    uint64_t state;
};

uint64_t rng_next(struct rng *rng);
uint64_t rng_below(struct rng *rng, uint64_t bound);
void rng_fill(struct rng *rng, uint8_t *out, size_t size);

/* `count` times RBSTFS_TEST_SCALE, which is 1 unless the environment asks for a longer run. A
 * third as much under AddressSanitizer. */
unsigned test_scaled(unsigned count);

/* Aborts on a transfer that breaks the device contract. */
struct memory_device {
    struct device device;
    uint8_t *data;
    pthread_mutex_t lock;
    uint64_t calls; /* reads, writes and flushes so far */
    uint64_t flushes;
    uint64_t pages_read;
    uint64_t pages_written;
    uint64_t failing_call; /* the call that makes `calls` reach this does nothing and gives -EIO */
    uint64_t bad_page;     /* unless it is 0, reading it gives -EIO until it is written */
};

/* Zeroed. Aborts without memory. */
struct memory_device *memory_device_new(uint64_t pages);

static inline uint8_t *memory_page(const struct memory_device *memory, uint64_t page)
{
    return memory->data + page * PAGE_BYTES;
}

/* Groups of 16 pages, 16 KiB chunks, 4 slots in an index, alpha 3, a journal of 48 pages. Derived;
 * derive it again after changing a field. It is of format 2, unless the environment has
 * RBSTFS_TEST_FORMAT=1. */
struct geometry geometry_tiny(uint64_t groups);
/* The same, in a given format. */
struct geometry geometry_tiny_in(uint32_t format, uint64_t groups);

/* A zeroed memory device and the keys of the master key 0, 1, ..., 31. Aborts on failure. */
struct medium medium_new(struct geometry geometry);
/* Another medium with the same bytes. */
struct medium medium_copy(const struct medium *medium);
void medium_free(struct medium *medium);

static inline struct memory_device *medium_memory(const struct medium *medium)
{
    return (struct memory_device *)medium->device;
}

/* The first page at which two media of one size differ, or -1. */
int64_t medium_difference(const struct medium *a, const struct medium *b);

#endif
