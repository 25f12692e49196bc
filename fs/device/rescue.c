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

int extents_rescue(struct device *device, struct buffer *extents)
{
    size_t count = extents->size / sizeof(struct extent);
    int result = extents_read(device, extents);
    if (result != -EIO)
        return result;
    /* Emptying the array has left its items where they were. */
    const struct extent *list = (const struct extent *)extents->data;
    for (const struct extent *at = list; at < list + count; at++)
        for (size_t i = 0; i < at->pages; i++)
            TRY(rescue_page(device, &(struct extent){at->page + i, 1, at->data + i * PAGE_BYTES}));
    return 0;
}
