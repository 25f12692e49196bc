#include "fs/replica/differences.h"

#include "fs/format/superblock.h"
#include "fs/format/table.h"
#include "fs/format/table_tree.h"
#include "fs/replica/reformat.h"
#include "fs/util/cleanup.h"

#include <errno.h>
#include <string.h>

struct finder {
    const struct difference_search *search;
    const struct geometry *geometry;
    /* The pages that wait to be compared, and what to do with each that differs. */
    struct extent_list queue;
    int (*differs)(struct finder *finder, uint64_t page);
    uint8_t differing[]; /* a bit for each node of the table tree */
};

/* Comparing pages */

static int drain(struct finder *finder)
{
    struct peer *source = finder->search->source;
    struct peer *target = finder->search->target;
    struct extent_list *queue = &finder->queue;
    if (!queue->pages)
        return 0;
    TRY(peer_ask_about(source, ASK_DIGESTS, queue));
    TRY(peer_ask_about(target, ASK_DIGESTS, queue));
    TRY(peer_await(source, (size_t)queue->pages * DIGEST_BYTES, NULL));
    TRY(peer_await(target, (size_t)queue->pages * DIGEST_BYTES, NULL));
    /* Copying uses the channels, so the digests are done with first. */
    bool equal[LIST_PAGES] = {0};
    for (size_t i = 0; i < queue->pages; i++)
        equal[i] = memcmp(source->channel.data + i * DIGEST_BYTES,
                          target->channel.data + i * DIGEST_BYTES, DIGEST_BYTES) == 0;
    const bool *next = equal;
    for (const struct extent *at = queue->extents; at < queue->extents + queue->count; at++) {
        for (uint64_t page = at->page; page < at->page + at->pages; page++)
            TRY(*next++ ? 0 : finder->differs(finder, page));
    }
    extent_list_clear(queue);
    return 0;
}

/* Between two drains, each call must name pages above those of the last. */
static int compare(struct finder *finder, uint64_t first, uint64_t pages)
{
    for (uint64_t page = first; page < first + pages; page++) {
        extent_list_add(&finder->queue, page);
        if (finder->queue.pages < LIST_PAGES)
            continue;
        TRY(drain(finder));
        progress_show(finder->search->progress, "comparing", page, finder->geometry->pages);
    }
    return 0;
}

static int report(struct finder *finder, uint64_t page)
{
    return finder->search->differs(finder->search->context, page);
}

/* Comparing tables */

static void mark_node(struct finder *finder, uint64_t node)
{
    finder->differing[node / 8] |= 1U << (node % 8);
}

static int note_node(struct finder *finder, uint64_t page)
{
    const struct geometry *geometry = finder->geometry;
    uint64_t node = page < geometry->tree_start ? page - geometry->tables_start
                                                : page - geometry->tree_start + geometry->groups;
    mark_node(finder, node);
    return 0;
}

/* A superblock that differs counts for the top, which is then opened even if it looks the same. */
static int note_top(struct finder *finder, uint64_t page)
{
    (void)page;
    return note_node(finder, finder->geometry->tree_start + finder->geometry->tree_pages - 1);
}

static bool node_differs(const struct finder *finder, uint64_t node)
{
    return finder->differing[node / 8] >> (node % 8) & 1;
}

static int compare_nodes(struct finder *finder, uint64_t first, uint64_t count)
{
    finder->differs = note_node;
    TRY(compare(finder, table_tree_node_page(finder->geometry, first), count));
    return drain(finder);
}

/* For a page of the tree below which something has changed. If it holds other pages and none of
 * them shows that, a write to one was lost, so all count as changed. */
static int open_page(struct finder *finder, uint64_t page)
{
    struct tree_children children = table_tree_children(finder->geometry, page);
    if (children.first < finder->geometry->groups)
        return compare_nodes(finder, children.first, children.count);
    uint64_t end = children.first + children.count;
    bool shown = false;
    for (uint64_t node = children.first; node < end; node++)
        shown |= node_differs(finder, node);
    for (uint64_t node = children.first; node < end && !shown; node++)
        mark_node(finder, node);
    return 0;
}

/* The whole tree is compared, and not just the way down from its top: equal tops do not prove equal
 * pages below if an earlier run copied from a source that had lost a write. */
static int compare_tables(struct finder *finder)
{
    const struct geometry *geometry = finder->geometry;
    if (!geometry->tree_pages)
        return compare_nodes(finder, 0, geometry->groups);
    TRY(compare_nodes(finder, geometry->groups, geometry->tree_pages));
    finder->differs = note_top;
    for (unsigned copy = 0; copy < SUPERBLOCK_COPIES; copy++)
        TRY(compare(finder, superblock_page(geometry, copy), 1));
    TRY(drain(finder));
    for (uint64_t page = geometry->tree_pages; page--;) {
        if (node_differs(finder, geometry->groups + page))
            TRY(open_page(finder, page));
    }
    return 0;
}

/* Goes through the image in order: the pages before the groups, the groups that differ, their
 * tables, the tree above those, and the pages after the journal. */
static int compare_by_tables(struct finder *finder)
{
    const struct geometry *geometry = finder->geometry;
    TRY(compare_tables(finder));
    finder->differs = report;

    /* That filler never changes, so the target's is right where the source's cannot be read. */
    const struct handshake *handshake = finder->search->handshake;
    bool has_filler = bytes_trim(handshake->filler, sizeof handshake->filler);
    TRY(compare(finder, 1, has_filler ? 1 + FIRST_FILLER_PAGES : 1));
    for (uint64_t group = 0; group < geometry->groups; group++) {
        if (node_differs(finder, group))
            TRY(compare(finder, group_page(geometry, group, 0), geometry->group_pages));
    }
    for (uint32_t index = 0; index < geometry->table_pages; index++) {
        for (uint64_t group = 0; group < geometry->groups; group++) {
            if (node_differs(finder, group))
                TRY(compare(finder, table_page(geometry, group, index), 1));
        }
    }
    for (uint64_t page = 0; page < geometry->tree_pages; page++) {
        if (node_differs(finder, geometry->groups + page))
            TRY(compare(finder, geometry->tree_start + page, 1));
    }
    uint64_t journal_end = geometry->journal_start + geometry->journal_pages;
    return compare(finder, journal_end, geometry->pages - 1 - journal_end);
}

int differences_find(const struct difference_search *search)
{
    const struct geometry *geometry = &search->handshake->header.geometry;
    if (search->comparison == COMPARE_NOTHING) {
        for (uint64_t page = 1; page < geometry->pages - 1; page++) {
            progress_show(search->progress, "copying", page, geometry->pages);
            TRY(search->differs(search->context, page));
        }
        return 0;
    }
    AUTO_FREE struct finder *finder =
        calloc(1, sizeof *finder + divide_up(geometry->groups + geometry->tree_pages, 8));
    if (!finder)
        return -ENOMEM;
    finder->search = search;
    finder->geometry = geometry;
    finder->differs = report;
    TRY(search->comparison == COMPARE_TABLES ? compare_by_tables(finder)
                                             : compare(finder, 1, geometry->pages - 2));
    return drain(finder);
}
