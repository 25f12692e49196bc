#include "fs/audit/batch.h"

#include "fs/image/table.h"

#include <errno.h>
#include <string.h>

enum { BATCH_PAGES = 2048 };

int medium_read(const struct medium *medium, uint64_t page, uint32_t pages, uint8_t *data)
{
    return medium->device->read(medium->device, &(struct extent){page, pages, data}, 1);
}

int batch_open(struct batch *batch, const struct medium *medium, bool tables_only)
{
    const struct geometry *geometry = &medium->geometry;
    uint32_t each = tables_only ? geometry->table_pages : geometry->group_pages;
    *batch =
        (struct batch){.medium = medium, .room = min_u64(BATCH_PAGES / each, geometry->groups)};
    batch->tables = pages_alloc(batch->room * geometry->table_pages);
    if (!tables_only)
        batch->groups = pages_alloc(batch->room * geometry->group_pages);
    return batch->tables && (tables_only || batch->groups) ? 0 : -ENOMEM;
}

static uint8_t *table_strip(const struct batch *batch, uint32_t index)
{
    return batch->tables + index * batch->room * PAGE_BYTES;
}

static void *read_batch(void *context)
{
    struct batch *batch = context;
    const struct geometry *geometry = &batch->medium->geometry;
    uint32_t groups = batch->end - batch->first;
    struct extent extents[1 + TABLE_PAGES_MAX];
    size_t count = 0;
    if (batch->groups)
        extents[count++] = (struct extent){group_page(geometry, batch->first, 0),
                                           groups * geometry->group_pages, batch->groups};
    for (uint32_t i = 0; i < geometry->table_pages; i++)
        extents[count++] =
            (struct extent){table_page(geometry, batch->first, i), groups, table_strip(batch, i)};
    batch->result = batch->medium->device->read(batch->medium->device, extents, count);
    return NULL;
}

void batch_start(struct batch *batch, uint64_t first)
{
    batch->first = first;
    batch->end = min_u64(first + batch->room, batch->medium->geometry.groups);
    batch->result = 0;
    if (batch->first >= batch->end)
        return;
    /* While the first groups are read, the caller has nothing else to do. */
    batch->reading =
        first > 0 && batch->groups && pthread_create(&batch->thread, NULL, read_batch, batch) == 0;
    if (!batch->reading)
        read_batch(batch);
}

int batch_finish(struct batch *batch)
{
    if (batch->reading)
        pthread_join(batch->thread, NULL);
    batch->reading = false;
    return batch->result;
}

void batch_close(struct batch *batch)
{
    batch_finish(batch);
    free(batch->groups);
    free(batch->tables);
}

const uint8_t *batch_group(const struct batch *batch, uint64_t group)
{
    return batch->groups +
           (group - batch->first) * batch->medium->geometry.group_pages * PAGE_BYTES;
}

void batch_table(const struct batch *batch, uint64_t group, uint8_t *out)
{
    for (size_t i = 0; i < batch->medium->geometry.table_pages; i++)
        memcpy(out + i * PAGE_BYTES, table_strip(batch, i) + (group - batch->first) * PAGE_BYTES,
               PAGE_BYTES);
}
