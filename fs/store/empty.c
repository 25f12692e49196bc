/* Writes a new store. */
#include "fs/device/writer.h"
#include "fs/format/superblock.h"
#include "fs/format/table.h"
#include "fs/format/table_tree.h"
#include "fs/store/store.h"

#include <errno.h>
#include <limits.h>

struct blank {
    struct writer writer;
    struct table *empty;
    struct table_tree tree;
    struct superblock superblock;
};

static void blank_free(struct blank *blank)
{
    writer_free(&blank->writer);
    table_drop(blank->empty);
    table_tree_free(&blank->tree);
}

/* Queues what an empty store has from `page` on, and returns how many pages that was. */
static int format_from(struct blank *blank, uint64_t page)
{
    struct writer *writer = &blank->writer;
    const struct medium *medium = writer->medium;
    const struct geometry *geometry = &medium->geometry;
    uint64_t last = superblock_page(geometry, 1);
    bool is_table = page - geometry->tables_start < geometry->groups;
    bool is_tree = page - geometry->tree_start < geometry->tree_pages;
    if (medium->device->thin && page > superblock_page(geometry, 0) &&
        page < geometry->tables_start)
        return (int)min_u64(geometry->tables_start - page, INT_MAX);
    if (!is_table && !is_tree && page != superblock_page(geometry, 0) && page != last) {
        uint64_t end = page < geometry->tables_start ? geometry->tables_start
                       : page < geometry->tree_start ? geometry->tree_start
                                                     : last;
        int pages = (int)min_u64(end - page, writer->scratch_pages);
        TRY(writer_fill(writer, page, pages));
        return pages;
    }
    uint8_t *data;
    TRY(writer_reserve(writer, 1, &data));
    if (is_table)
        table_seal(medium, page - geometry->tables_start, blank->empty, data, 1);
    else if (is_tree)
        table_tree_seal(&blank->tree, page - geometry->tree_start, data);
    else
        superblock_seal(medium, page == last, &blank->superblock, data);
    extents_add(&writer->writes, page, 1, data);
    return 1;
}

int store_format(const struct medium *medium, const struct progress *progress)
{
    CLEANUP(blank_free) struct blank blank = {.empty = table_new(0, 0)};
    if (!blank.empty)
        return -ENOMEM;
    TRY(writer_init(&blank.writer, medium));
    TRY(table_tree_init(&blank.tree, medium));
    for (uint64_t group = 0; group < medium->geometry.groups; group++) {
        table_set_tag(medium, group, blank.empty);
        table_tree_set(&blank.tree, group, &blank.empty->tag);
    }
    blank.superblock.top = table_tree_top(&blank.tree);

    uint64_t end = medium->geometry.pages - 1;
    for (uint64_t page = 1; page < end;) {
        int pages = format_from(&blank, page);
        TRY(pages);
        page += pages;
        if (pages > 1 || page == end)
            progress_show(progress, "writing", page * PAGE_BYTES, end * PAGE_BYTES);
    }
    TRY(writer_drain(&blank.writer));
    return medium->device->flush(medium->device);
}
