/* Writes a new store. */
#include "fs/device/writer.h"
#include "fs/format/superblock.h"
#include "fs/format/table.h"
#include "fs/store/store.h"

#include <errno.h>

/* Queues what an empty store has from `page` on, and returns how many pages that was. */
static int format_from(struct writer *writer, const struct table *empty, uint64_t page)
{
    const struct medium *medium = writer->medium;
    const struct geometry *geometry = &medium->geometry;
    uint64_t last = superblock_page(geometry, 1);
    bool is_table = page - geometry->tables_start < geometry->groups;
    if (!is_table && page != superblock_page(geometry, 0) && page != last) {
        uint64_t end = page < geometry->tables_start ? geometry->tables_start : last;
        int pages = (int)min_u64(end - page, writer->scratch_pages);
        TRY(writer_fill(writer, page, pages));
        return pages;
    }
    uint8_t *data;
    TRY(writer_reserve(writer, 1, &data));
    if (is_table)
        table_seal(medium, page - geometry->tables_start, empty, data, 1);
    else
        superblock_seal(medium, page == last, &(struct superblock){0}, data);
    extents_add(&writer->writes, page, 1, data);
    return 1;
}

int store_format(const struct medium *medium, const struct progress *progress)
{
    CLEANUP(writer_free) struct writer writer = {0};
    TRY(writer_init(&writer, medium));
    CLEANUP(table_drop_at) struct table *empty = table_new(0, 0);
    if (!empty)
        return -ENOMEM;
    uint64_t end = medium->geometry.pages - 1;
    for (uint64_t page = 1; page < end;) {
        int pages = format_from(&writer, empty, page);
        TRY(pages);
        page += pages;
        if (pages > 1 || page == end)
            progress_show(progress, "writing", page * PAGE_BYTES, end * PAGE_BYTES);
    }
    TRY(writer_drain(&writer));
    return medium->device->flush(medium->device);
}
