#include "tests/support/support.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void require(bool condition, const char *what)
{
    if (condition)
        return;
    (void)fprintf(stderr, "test support: expected %s\n", what);
    abort();
}

/* SplitMix64. */
uint64_t rng_next(struct rng *rng)
{
    uint64_t value = rng->state += UINT64_C(0x9e3779b97f4a7c15);
    value = (value ^ value >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    value = (value ^ value >> 27) * UINT64_C(0x94d049bb133111eb);
    return value ^ value >> 31;
}

uint64_t rng_below(struct rng *rng, uint64_t bound)
{
    return rng_next(rng) % bound;
}

void rng_fill(struct rng *rng, uint8_t *out, size_t size)
{
    for (; size >= 8; out += 8, size -= 8) {
        uint64_t value = htole64(rng_next(rng));
        memcpy(out, &value, 8);
    }
    store_uint(out, rng_next(rng), size);
}

unsigned test_scaled(unsigned count)
{
#ifdef __SANITIZE_ADDRESS__
    count = (unsigned)divide_up(count, 3); /* each round takes three to five times as long */
#endif
    const char *scale = getenv("RBSTFS_TEST_SCALE");
    return scale ? count * (unsigned)max_u64(strtoul(scale, NULL, 10), 1) : count;
}

static int memory_transfer(struct device *device, bool write, const struct extent *extents,
                           size_t count)
{
    struct memory_device *memory = (struct memory_device *)device;
    pthread_mutex_lock(&memory->lock);
    int result = ++memory->calls == memory->failing_call ? -EIO : 0;
    for (size_t i = 0; i < count && result == 0; i++) {
        const struct extent *extent = &extents[i];
        require((uintptr_t)extent->data % PAGE_BYTES == 0, "an aligned buffer");
        require(extent->page + extent->pages <= device->bytes / PAGE_BYTES, "pages that exist");
        if (memory->bad_page && memory->bad_page - extent->page < extent->pages) {
            if (write)
                memory->bad_page = 0;
            else
                result = -EIO;
        }
        uint8_t *stored = memory_page(memory, extent->page);
        memcpy(write ? stored : extent->data, write ? extent->data : stored,
               (size_t)extent->pages * PAGE_BYTES);
        *(write ? &memory->pages_written : &memory->pages_read) += extent->pages;
    }
    pthread_mutex_unlock(&memory->lock);
    return result;
}

static int memory_read(struct device *device, const struct extent *extents, size_t count)
{
    return memory_transfer(device, false, extents, count);
}

static int memory_write(struct device *device, const struct extent *extents, size_t count)
{
    return memory_transfer(device, true, extents, count);
}

static int memory_flush(struct device *device)
{
    ((struct memory_device *)device)->flushes++;
    return memory_transfer(device, true, NULL, 0);
}

static void memory_close(struct device *device)
{
    struct memory_device *memory = (struct memory_device *)device;
    pthread_mutex_destroy(&memory->lock);
    free(memory->data);
    free(memory);
}

struct memory_device *memory_device_new(uint64_t pages)
{
    struct memory_device *memory = calloc(1, sizeof *memory);
    require(memory, "memory for a device");
    memory->device =
        (struct device){memory_read, memory_write, memory_flush, memory_close, pages * PAGE_BYTES};
    memory->data = calloc(pages, PAGE_BYTES);
    require(memory->data, "memory for a device's pages");
    pthread_mutex_init(&memory->lock, NULL);
    return memory;
}

struct geometry geometry_tiny(uint64_t groups)
{
    const char *format = getenv("RBSTFS_TEST_FORMAT");
    return geometry_tiny_in(format ? (uint32_t)strtoul(format, NULL, 10) : FORMAT_LATEST, groups);
}

struct geometry geometry_tiny_in(uint32_t format, uint64_t groups)
{
    struct geometry geometry = {
        .journal_pages = 48,
        .group_pages = 16,
        .chunk_size = 16384,
        .index_slots = 4,
        .alpha = 3,
        .rho = 6,
        .inline_max = 32,
        .format = format,
    };
    geometry.pages =
        GROUPS_START + groups * (geometry.group_pages + 1) + geometry.journal_pages + 2;
    while (geometry_derive(&geometry, NULL) < 0 || geometry.groups < groups)
        require(++geometry.pages < 32 * groups + 100, "a valid geometry");
    return geometry;
}

struct medium medium_new(struct geometry geometry)
{
    struct medium medium = {.geometry = geometry};
    require(geometry_derive(&medium.geometry, NULL) == 0, "a valid geometry");
    uint8_t master[CRYPTO_KEY_SIZE];
    for (size_t i = 0; i < sizeof master; i++)
        master[i] = (uint8_t)i;
    require(keys_derive(master, &medium.keys) == 0, "keys");
    medium.device = &memory_device_new(geometry.pages)->device;
    return medium;
}

struct medium medium_copy(const struct medium *medium)
{
    struct medium copy = medium_new(medium->geometry);
    memcpy(medium_memory(&copy)->data, medium_memory(medium)->data, copy.device->bytes);
    return copy;
}

void medium_free(struct medium *medium)
{
    medium->device->close(medium->device);
    keys_free(medium->keys);
}

int64_t medium_difference(const struct medium *a, const struct medium *b)
{
    for (uint64_t page = 0; page < a->geometry.pages; page++)
        if (memcmp(memory_page(medium_memory(a), page), memory_page(medium_memory(b), page),
                   PAGE_BYTES) != 0)
            return (int64_t)page;
    return -1;
}
