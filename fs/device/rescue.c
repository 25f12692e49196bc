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

static int rescue_page(struct rescuer *rescuer, const struct extent *page)
{
    struct device *device = rescuer->inner;
    for (unsigned i = 0; i < TRIES; i++) {
        int result = device->read(device, page, 1);
        if (result != -EIO)
            return result;
        TRY(check_alive(device, page, i));
    }
    memset(page->data, 0, PAGE_BYTES);
    return rescuer->lost ? rescuer->lost(rescuer, page->page) : 0;
}

static int rescue_pages(struct rescuer *rescuer, const struct extent *extents, size_t count)
{
    for (const struct extent *at = extents; at < extents + count; at++)
        for (size_t i = 0; i < at->pages; i++)
            TRY(rescue_page(rescuer, &(struct extent){at->page + i, 1, at->data + i * PAGE_BYTES}));
    return 0;
}

static int rescue(struct rescuer *rescuer, const struct extent *extents, size_t count)
{
    int result = rescuer->inner->read(rescuer->inner, extents, count);
    return result == -EIO ? rescue_pages(rescuer, extents, count) : result;
}

int device_rescue(struct device *device, const struct extent *extents, size_t count)
{
    return rescue(&(struct rescuer){.inner = device}, extents, count);
}

int extents_rescue(struct device *device, struct buffer *extents)
{
    size_t count = extents->size / sizeof(struct extent);
    int result = extents_read(device, extents);
    if (result != -EIO)
        return result;
    /* Emptying the array has left its items where they were. */
    return rescue_pages(&(struct rescuer){.inner = device}, (const struct extent *)extents->data,
                        count);
}

int device_read_or_zero(struct device *device, uint64_t page, uint8_t data[PAGE_BYTES])
{
    bool exists = page < device->bytes / PAGE_BYTES;
    int result = exists ? device->read(device, &(struct extent){page, 1, data}, 1) : 0;
    if (result < 0 || !exists)
        memset(data, 0, PAGE_BYTES);
    return result;
}

static struct device *inner_of(struct device *device)
{
    return ((struct rescuer *)device)->inner;
}

static int rescuer_read(struct device *device, const struct extent *extents, size_t count)
{
    return rescue((struct rescuer *)device, extents, count);
}

static int rescuer_write(struct device *device, const struct extent *extents, size_t count)
{
    return inner_of(device)->write(inner_of(device), extents, count);
}

static int rescuer_flush(struct device *device)
{
    return inner_of(device)->flush(inner_of(device));
}

static int rescuer_check(struct device *device)
{
    return device_check(inner_of(device));
}

static int rescuer_release(struct device *device)
{
    return device_release(inner_of(device));
}

struct rescuer rescuer_over(struct device *inner)
{
    return (struct rescuer){{rescuer_read, rescuer_write, rescuer_flush, NULL, inner->bytes,
                             inner->fixed_size, rescuer_check, rescuer_release},
                            inner};
}
