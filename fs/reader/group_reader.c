#include "fs/reader/group_reader.h"

#include "fs/util/thread.h"

#include <errno.h>
#include <string.h>

enum { READ_PAGES = 2048 };

int medium_read(const struct medium *medium, uint64_t page, uint32_t pages, uint8_t *data)
{
    return device_read(medium->device, &(struct extent){page, pages, data}, 1);
}

int medium_read_table(const struct medium *medium, uint64_t group, struct table **table)
{
    AUTO_FREE uint8_t *pages = pages_alloc(TABLE_PAGES_MAX);
    if (!pages)
        return -ENOMEM;
    for (uint32_t i = 0; i == 0 || i < table_peek_pages(medium, pages); i++)
        TRY(medium_read(medium, table_page(&medium->geometry, group, i), 1,
                        pages + (size_t)i * PAGE_BYTES));
    return table_unseal(medium, group, pages, table);
}

int group_reader_open(struct group_reader *reader, const struct medium *medium, bool tables_only)
{
    const struct geometry *geometry = &medium->geometry;
    uint32_t each = tables_only ? geometry->table_pages : geometry->group_pages;
    *reader = (struct group_reader){.medium = medium,
                                    .capacity = min_u64(READ_PAGES / each, geometry->groups)};
    reader->tables = pages_alloc(reader->capacity * geometry->table_pages);
    if (!tables_only)
        reader->groups = pages_alloc(reader->capacity * geometry->group_pages);
    return reader->tables && (tables_only || reader->groups) ? 0 : -ENOMEM;
}

static uint8_t *table_strip(const struct group_reader *reader, uint32_t index)
{
    return reader->tables + index * reader->capacity * PAGE_BYTES;
}

static void *read_groups(void *context)
{
    struct group_reader *reader = context;
    const struct geometry *geometry = &reader->medium->geometry;
    uint32_t groups = reader->end - reader->first;
    struct extent extents[1 + TABLE_PAGES_MAX];
    size_t count = 0;
    if (reader->groups)
        extents[count++] = (struct extent){group_page(geometry, reader->first, 0),
                                           groups * geometry->group_pages, reader->groups};
    for (uint32_t i = 0; i < geometry->table_pages; i++)
        extents[count++] =
            (struct extent){table_page(geometry, reader->first, i), groups, table_strip(reader, i)};
    reader->result = device_read(reader->medium->device, extents, count);
    return NULL;
}

void group_reader_start(struct group_reader *reader, uint64_t first)
{
    reader->first = first;
    reader->end = min_u64(first + reader->capacity, reader->medium->geometry.groups);
    reader->result = 0;
    if (reader->first >= reader->end)
        return;
    /* While the first groups are read, the caller has nothing else to do. */
    reader->reading = first > 0 && reader->groups &&
                      thread_start(&reader->thread, "reader", read_groups, reader) == 0;
    if (!reader->reading)
        read_groups(reader);
}

int group_reader_finish(struct group_reader *reader)
{
    if (reader->reading)
        pthread_join(reader->thread, NULL);
    reader->reading = false;
    return reader->result;
}

void group_reader_close(struct group_reader *reader)
{
    group_reader_finish(reader);
    free(reader->groups);
    free(reader->tables);
}

const uint8_t *group_reader_group(const struct group_reader *reader, uint64_t group)
{
    return reader->groups +
           (group - reader->first) * reader->medium->geometry.group_pages * PAGE_BYTES;
}

void group_reader_table(const struct group_reader *reader, uint64_t group, uint8_t *out)
{
    for (size_t i = 0; i < reader->medium->geometry.table_pages; i++)
        memcpy(out + i * PAGE_BYTES, table_strip(reader, i) + (group - reader->first) * PAGE_BYTES,
               PAGE_BYTES);
}
