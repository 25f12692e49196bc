#include "fs/transfer/dense_reads.h"

#include "fs/util/cleanup.h"
#include "fs/util/hash.h"

#include <errno.h>

enum { GAP_PAGES_MAX = 64 };

/* The device below joins extents that touch, so it is enough to add one for each gap. */
static int read_densely(struct device *device, const struct extent *extents, size_t count)
{
    struct device *below = CONTAINER_OF(device, struct dense_reads, device)->below;
    AUTO_FREE uint8_t *unwanted = pages_alloc(GAP_PAGES_MAX);
    AUTO_FREE struct extent *joined = calloc(2 * count, sizeof *joined);
    if (!unwanted || !joined)
        return -ENOMEM;
    size_t size = 0;
    bool sorted = true;
    for (size_t i = 0; i < count; i++) {
        uint64_t end = i ? extents[i - 1].page + extents[i - 1].pages : extents[0].page;
        sorted &= extents[i].page >= end;
        if (extents[i].page > end && extents[i].page - end <= GAP_PAGES_MAX)
            joined[size++] = (struct extent){end, (uint32_t)(extents[i].page - end), unwanted};
        joined[size++] = extents[i];
    }
    /* A bad sector in a gap must not fail the pages that were asked for. */
    if (sorted && size > count && below->read(below, joined, size) == 0)
        return 0;
    return below->read(below, extents, count);
}

struct device *dense_reads_init(struct dense_reads *dense, struct device *below)
{
    *dense = (struct dense_reads){
        .device = {.read = read_densely, .bytes = below->bytes, .fixed_size = below->fixed_size},
        .below = below,
    };
    return &dense->device;
}
