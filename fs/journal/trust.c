#include "fs/journal/trust.h"

#include <errno.h>

enum { READ_PAGES = 256 };

static int take_tables(struct view *view, struct table_tree *tree, uint64_t first, uint64_t end)
{
    for (uint64_t group = first; group < end; group++) {
        CLEANUP(table_drop_at) struct table *table = NULL;
        TRY(view_table(view, group, &table));
        table_tree_set(tree, group, &table->tag);
    }
    return 0;
}

/* Takes the tags in one of the lowest pages, which are the only ones that need to be read. Returns
 * 1 if that page is not as it should be: it is lost, or the journal has changed a table below. */
static int take_page(struct view *view, struct table_tree *tree, uint64_t page,
                     const uint8_t *stored)
{
    struct tree_children tables = table_tree_children(&view->medium->geometry, page);
    uint64_t end = tables.first + tables.count;
    if (table_tree_unseal(view->medium, page, stored, tree->tags + tables.first) < 0) {
        TRY(take_tables(view, tree, tables.first, end));
        return 1;
    }
    int outdated = 0;
    for (uint64_t group = tables.first; group < end; group++) {
        const struct table *newer = overlay_table(&view->overlay, group);
        if (newer)
            table_tree_set(tree, group, &newer->tag);
        outdated |= newer != NULL;
    }
    return outdated;
}

static int take_pages(struct view *view, struct table_tree *tree)
{
    const struct geometry *geometry = &view->medium->geometry;
    uint64_t lowest = divide_up(geometry->groups, TREE_FANOUT);
    AUTO_FREE uint8_t *stored = pages_alloc(min_u64(lowest, READ_PAGES));
    if (!stored)
        return -ENOMEM;
    bool outdated = false;
    for (uint64_t page = 0; page < lowest; page++) {
        struct extent run = {geometry->tree_start + page, min_u64(lowest - page, READ_PAGES),
                             stored};
        if (page % READ_PAGES == 0)
            TRY(device_read(view->medium->device, &run, 1));
        int result = take_page(view, tree, page, stored + page % READ_PAGES * PAGE_BYTES);
        TRY(result);
        outdated |= result;
    }
    if (!outdated)
        table_tree_note_written(tree);
    return 0;
}

static int take_all_tables(struct view *view, struct table_tree *tree)
{
    return take_tables(view, tree, 0, view->medium->geometry.groups);
}

/* Makes a tree, and keeps it unless its top differs from one that is given. */
static int set_tree(struct view *view, int (*fill)(struct view *view, struct table_tree *tree),
                    const struct tag *expected)
{
    CLEANUP(table_tree_free) struct table_tree tree = {0};
    TRY(table_tree_init(&tree, view->medium));
    TRY(fill(view, &tree));
    struct tag top = table_tree_top(&tree);
    if (expected && !tag_equal(&top, expected))
        return -ERR_DAMAGED;
    view->tree = tree;
    tree = (struct table_tree){0};
    return 0;
}

int trust_load_tree(struct view *view)
{
    if (view->tree.tags)
        return 0;
    if (view->medium->geometry.format == FORMAT_1)
        return -ERR_DAMAGED;
    int result = set_tree(view, take_pages, &view->superblock.top);
    return result == -ERR_DAMAGED ? set_tree(view, take_all_tables, &view->superblock.top) : result;
}

int trust_adopt_tables(struct view *view)
{
    return set_tree(view, take_all_tables, NULL);
}

struct tag trust_top(struct view *view)
{
    return view->tree.tags ? table_tree_top(&view->tree) : (struct tag){0};
}

int trust_write_tree(struct view *view, struct writer *writer)
{
    const struct geometry *geometry = &view->medium->geometry;
    if (!view->tree.tags)
        return 0;
    for (uint64_t page = 0; page < geometry->tree_pages; page++) {
        if (!table_tree_is_unwritten(&view->tree, page))
            continue;
        uint8_t *data;
        TRY(writer_reserve(writer, 1, &data));
        table_tree_seal(&view->tree, page, data);
        extents_add(&writer->writes, geometry->tree_start + page, 1, data);
    }
    table_tree_note_written(&view->tree);
    return 0;
}
