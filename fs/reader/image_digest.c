#include "fs/reader/image_digest.h"

#include <errno.h>

enum { READ_PAGES = 2 * HUGE_PAGES };

DEFINE_CLEANUP(struct hasher, hasher_free)

int image_digest(const struct image *image, uint8_t digest[DIGEST_SIZE],
                 const struct progress *progress)
{
    struct device *device = image->medium.device;
    uint64_t bytes = image->header.geometry.pages * PAGE_BYTES + image_excess_bytes(image);
    uint64_t pages = bytes / PAGE_BYTES;
    CLEANUP(hasher_free_at) struct hasher *hasher = hasher_new();
    AUTO_FREE uint8_t *data = pages_alloc(READ_PAGES);
    if (!hasher || !data)
        return -ENOMEM;

    TRY(hasher_start(hasher));
    for (uint64_t page = 0; page < pages; page += READ_PAGES) {
        struct extent extent = {page, (uint32_t)min_u64(READ_PAGES, pages - page), data};
        TRY(device->read(device, &extent, 1));
        TRY(hasher_add(hasher, data, (size_t)extent.pages * PAGE_BYTES));
        progress_show(progress, "hashing the image", page, pages);
    }
    ssize_t rest = (ssize_t)(bytes % PAGE_BYTES);
    if (rest && pread(image->fd, data, PAGE_BYTES, (off_t)(pages * PAGE_BYTES)) != rest)
        return -EIO;
    TRY(hasher_add(hasher, data, (size_t)rest));
    return hasher_finish(hasher, digest);
}
