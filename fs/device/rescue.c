#include "fs/device/rescue.h"

#include <errno.h>

enum { TRIES = 3 };

/* Between the tries it reads the image's first page, to tell a bad sector from an outage. */
static int rescue_page(struct device *device, const struct extent *page)
{
    for (int i = 0; i < TRIES; i++) {
        int result = device->read(device, page, 1);
        if (result != -EIO)
            return result;
        TRY(device->read(device, &(struct extent){0, 1, page->data}, 1));
    }
    memset(page->data, 0, PAGE_BYTES);
    return 0;
}

static int rescue_pages(struct device *device, const struct extent *extents, size_t count)
{
    for (const struct extent *at = extents; at < extents + count; at++)
        for (size_t i = 0; i < at->pages; i++)
            TRY(rescue_page(device, &(struct extent){at->page + i, 1, at->data + i * PAGE_BYTES}));
    return 0;
}

int device_rescue(struct device *device, const struct extent *extents, size_t count)
{
    int result = device->read(device, extents, count);
    return result == -EIO ? rescue_pages(device, extents, count) : result;
}

int extents_rescue(struct device *device, struct buffer *extents)
{
    size_t count = extents->size / sizeof(struct extent);
    int result = extents_read(device, extents);
    /* Emptying the array has left its items where they were. */
    return result == -EIO ? rescue_pages(device, (const struct extent *)extents->data, count)
                          : result;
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
    return device_rescue(inner_of(device), extents, count);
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
