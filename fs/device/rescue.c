#include "fs/device/rescue.h"

#include <errno.h>

enum { TRIES = 3 };

/* A device that reads neither of two pages, half its length apart, has an outage and not a bad
 * sector. A cache would answer even then. Some lie below the host's, as under a loop device, and
 * cannot be passed by, so each try asks for other pages, which have no reason to be in one. */
static int check_alive(struct device *device, const struct extent *failed, unsigned try)
{
    uint64_t pages = device->bytes / PAGE_BYTES;
    if (pages == 0)
        return -EIO;
    uint64_t first = failed->page + pages * (try + 1) / (TRIES + 1) / 2;
    int result = -EIO;
    for (unsigned half = 0; half < 2 && result == -EIO; half++) {
        struct extent other = {(first + half * pages / 2) % pages, 1, failed->data, .afresh = true};
        result = device->read(device, &other, 1);
    }
    return result;
}

/* Returns 1 for a bad sector. */
static int read_page(struct device *device, const struct extent *page)
{
    for (unsigned i = 0; i < TRIES; i++) {
        int result = device->read(device, page, 1);
        if (result != -EIO)
            return result;
        TRY(check_alive(device, page, i));
    }
    memset(page->data, 0, PAGE_BYTES);
    return 1;
}

int device_read_noting(struct device *device, const struct extent *extents, size_t count,
                       bad_sector_visit *visit, void *context)
{
    int result = device->read(device, extents, count);
    if (result != -EIO)
        return result;
    for (const struct extent *at = extents; at < extents + count; at++) {
        for (size_t i = 0; i < at->pages; i++) {
            int bad =
                read_page(device, &(struct extent){at->page + i, 1, at->data + i * PAGE_BYTES});
            TRY(bad > 0 && visit ? visit(context, at->page + i) : bad);
        }
    }
    return 0;
}

int device_read(struct device *device, const struct extent *extents, size_t count)
{
    return device_read_noting(device, extents, count, NULL, NULL);
}

int device_read_or_zero(struct device *device, uint64_t page, uint8_t data[PAGE_BYTES])
{
    bool exists = page < device->bytes / PAGE_BYTES;
    int result = exists ? device->read(device, &(struct extent){page, 1, data}, 1) : 0;
    if (result < 0 || !exists)
        memset(data, 0, PAGE_BYTES);
    return result;
}
