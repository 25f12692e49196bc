#include "fs/transfer/replace/thin.h"

#include "fs/transfer/replace/scratch.h"
#include "fs/util/cleanup.h"
#include "fs/util/hash.h"

#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <string.h>

struct thin_device {
    struct device device;
    int fd;
    uint32_t used; /* pages of the file; for the one thread that writes */
    atomic_uint_least32_t
        *places; /* for each page: 1 + its page in the file, or 0 if it has none */
};

/* Moves an extent in runs of pages that are adjacent in the file too. */
static int transfer(const struct thin_device *thin, bool write, const struct extent *extent)
{
    const atomic_uint_least32_t *places = thin->places + extent->page;
    for (uint32_t first = 0, end = 1; first < extent->pages; first = end++) {
        uint64_t place = places[first];
        while (place && end < extent->pages && places[end] == place + end - first)
            end++;
        uint8_t *data = extent->data + (size_t)first * PAGE_BYTES;
        size_t bytes = (size_t)(end - first) * PAGE_BYTES;
        if (!place)
            memset(data, 0, bytes);
        else
            TRY(write ? scratch_write(thin->fd, data, bytes, (place - 1) * PAGE_BYTES)
                      : scratch_read(thin->fd, data, bytes, (place - 1) * PAGE_BYTES));
    }
    return 0;
}

static int read_extents(struct device *device, const struct extent *extents, size_t count)
{
    for (size_t i = 0; i < count; i++)
        TRY(transfer(CONTAINER_OF(device, struct thin_device, device), false, &extents[i]));
    return 0;
}

/* The file grows first, since another thread may read a page as soon as it has a place. */
static int give_places(struct thin_device *thin, const struct extent *extents, size_t count)
{
    uint64_t needed = thin->used;
    for (const struct extent *at = extents; at < extents + count; at++)
        for (uint64_t page = at->page; page < at->page + at->pages; page++)
            needed += !thin->places[page];
    if (needed > UINT32_MAX)
        return -EFBIG;
    if (needed > thin->used && ftruncate(thin->fd, (off_t)(needed * PAGE_BYTES)) < 0)
        return device_error(errno);
    for (const struct extent *at = extents; at < extents + count; at++)
        for (uint64_t page = at->page; page < at->page + at->pages; page++)
            if (!thin->places[page])
                thin->places[page] = ++thin->used;
    return 0;
}

static int write_extents(struct device *device, const struct extent *extents, size_t count)
{
    struct thin_device *thin = CONTAINER_OF(device, struct thin_device, device);
    TRY(give_places(thin, extents, count));
    for (size_t i = 0; i < count; i++)
        TRY(transfer(thin, true, &extents[i]));
    return 0;
}

static int flush_nothing(struct device *device)
{
    (void)device;
    return 0;
}

static void close_device(struct device *device)
{
    struct thin_device *thin = CONTAINER_OF(device, struct thin_device, device);
    close_at(&thin->fd);
    free(thin->places);
    free(thin);
}

DEFINE_CLEANUP(struct device, close_device)

int thin_device(const char *directory, uint64_t pages, struct device **device)
{
    struct thin_device *thin = calloc(1, sizeof *thin);
    if (!thin)
        return -ENOMEM;
    thin->device = (struct device){.read = read_extents,
                                   .write = write_extents,
                                   .flush = flush_nothing,
                                   .close = close_device,
                                   .bytes = pages * PAGE_BYTES,
                                   .thin = true};
    CLEANUP(close_device_at) struct device *made = &thin->device;
    TRY(thin->fd = scratch_open(directory));
    posix_fadvise(thin->fd, 0, 0, POSIX_FADV_RANDOM);
    thin->places = pages <= SIZE_MAX / 4 ? calloc(pages, sizeof *thin->places) : NULL;
    if (!thin->places)
        return -ENOMEM;
    *device = TAKE(made);
    return 0;
}
