#include "fs/reader/group_reader.h"

#include "fs/format/table.h"
#include "fs/util/thread.h"

#include <errno.h>
#include <string.h>

enum { TRACT_PAGES = 2048 };

int medium_read(const struct medium *medium, uint64_t page, uint32_t pages, uint8_t *data)
{
    return medium->device->read(medium->device, &(struct extent){page, pages, data}, 1);
}

int tract_open(struct tract *tract, const struct medium *medium, bool tables_only)
{
    const struct geometry *geometry = &medium->geometry;
    uint32_t each = tables_only ? geometry->table_pages : geometry->group_pages;
    *tract =
        (struct tract){.medium = medium, .room = min_u64(TRACT_PAGES / each, geometry->groups)};
    tract->tables = pages_alloc(tract->room * geometry->table_pages);
    if (!tables_only)
        tract->groups = pages_alloc(tract->room * geometry->group_pages);
    return tract->tables && (tables_only || tract->groups) ? 0 : -ENOMEM;
}

static uint8_t *table_strip(const struct tract *tract, uint32_t index)
{
    return tract->tables + index * tract->room * PAGE_BYTES;
}

static void *read_tract(void *context)
{
    struct tract *tract = context;
    const struct geometry *geometry = &tract->medium->geometry;
    uint32_t groups = tract->end - tract->first;
    struct extent extents[1 + TABLE_PAGES_MAX];
    size_t count = 0;
    if (tract->groups)
        extents[count++] = (struct extent){group_page(geometry, tract->first, 0),
                                           groups * geometry->group_pages, tract->groups};
    for (uint32_t i = 0; i < geometry->table_pages; i++)
        extents[count++] =
            (struct extent){table_page(geometry, tract->first, i), groups, table_strip(tract, i)};
    tract->result = tract->medium->device->read(tract->medium->device, extents, count);
    return NULL;
}

void tract_start(struct tract *tract, uint64_t first)
{
    tract->first = first;
    tract->end = min_u64(first + tract->room, tract->medium->geometry.groups);
    tract->result = 0;
    if (tract->first >= tract->end)
        return;
    /* While the first groups are read, the caller has nothing else to do. */
    tract->reading = first > 0 && tract->groups &&
                     thread_start(&tract->thread, "reader", read_tract, tract) == 0;
    if (!tract->reading)
        read_tract(tract);
}

int tract_finish(struct tract *tract)
{
    if (tract->reading)
        pthread_join(tract->thread, NULL);
    tract->reading = false;
    return tract->result;
}

void tract_close(struct tract *tract)
{
    tract_finish(tract);
    free(tract->groups);
    free(tract->tables);
}

const uint8_t *tract_group(const struct tract *tract, uint64_t group)
{
    return tract->groups +
           (group - tract->first) * tract->medium->geometry.group_pages * PAGE_BYTES;
}

void tract_table(const struct tract *tract, uint64_t group, uint8_t *out)
{
    for (size_t i = 0; i < tract->medium->geometry.table_pages; i++)
        memcpy(out + i * PAGE_BYTES, table_strip(tract, i) + (group - tract->first) * PAGE_BYTES,
               PAGE_BYTES);
}
