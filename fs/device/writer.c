#include "fs/device/writer.h"

#include "fs/format/filler.h"
#include "fs/util/cleanup.h"

#include <errno.h>

/* No group is larger than the most. */
enum { SCRATCH_GROUPS = 4, SCRATCH_PAGES_MIN = 64, SCRATCH_PAGES_MAX = 1024 };

void extents_free(struct extents *extents)
{
    vector_free(&extents->list);
    extents->failed = false;
}

void extents_add(struct extents *extents, uint64_t page, uint32_t pages, const uint8_t *data)
{
    if (extents->list.count) {
        struct extent *last = &extents->list.items[extents->list.count - 1];
        if (last->page + last->pages == page &&
            last->data + (size_t)last->pages * PAGE_BYTES == data) {
            last->pages += pages;
            return;
        }
    }
    if (vector_push(&extents->list, (struct extent){page, pages, (uint8_t *)data}) < 0)
        extents->failed = true;
}

static int compare_extents(const void *a, const void *b)
{
    uint64_t left = ((const struct extent *)a)->page;
    uint64_t right = ((const struct extent *)b)->page;
    return (left > right) - (left < right);
}

static int extents_transfer(struct device *device, bool write, struct extents *extents)
{
    if (extents->failed)
        return -ENOMEM;
    vector_sort(&extents->list, compare_extents);
    size_t count = extents->list.count;
    extents->list.count = 0;
    return count ? (write ? device->write : device_read)(device, extents->list.items, count) : 0;
}

int extents_read(struct device *device, struct extents *extents)
{
    return extents_transfer(device, false, extents);
}

int writer_init(struct writer *writer, const struct medium *medium)
{
    uint32_t pages = max_u64(SCRATCH_GROUPS * medium->geometry.group_pages, SCRATCH_PAGES_MIN);
    pages = min_u64(pages, SCRATCH_PAGES_MAX);
    *writer = (struct writer){medium, pages_alloc(pages), pages};
    return writer->scratch ? 0 : -ENOMEM;
}

void writer_free(struct writer *writer)
{
    free(writer->scratch);
    extents_free(&writer->reads);
    extents_free(&writer->writes);
}

int writer_drain(struct writer *writer)
{
    writer->scratch_used = 0;
    TRY(extents_read(writer->medium->device, &writer->reads));
    return extents_transfer(writer->medium->device, true, &writer->writes);
}

int writer_reserve(struct writer *writer, uint32_t pages, uint8_t **data)
{
    if (writer->scratch_used + pages > writer->scratch_pages)
        TRY(writer_drain(writer));
    *data = writer->scratch + (size_t)writer->scratch_used * PAGE_BYTES;
    writer->scratch_used += pages;
    return 0;
}

int writer_fill(struct writer *writer, uint64_t page, uint64_t pages)
{
    for (uint64_t end = page + pages; page < end;) {
        uint32_t step = min_u64(end - page, writer->scratch_pages);
        uint8_t *data;
        TRY(writer_reserve(writer, step, &data));
        filler_make(writer->medium, page, step, data);
        extents_add(&writer->writes, page, step, data);
        page += step;
    }
    return 0;
}
