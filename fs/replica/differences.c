#include "fs/replica/differences.h"

#include "fs/format/table.h"
#include "fs/replica/start.h"
#include "fs/util/cleanup.h"

#include <errno.h>
#include <string.h>

struct finder {
    const struct difference_search *search;
    const struct geometry *geometry;
    /* The pages that wait to be compared, and what to do with each that differs. */
    struct extent_list queue;
    int (*differs)(struct finder *finder, uint64_t page);
    uint8_t differing[]; /* a bit for each table */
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

static int note_table(struct finder *finder, uint64_t page)
{
    uint64_t group = page - finder->geometry->tables_start;
    finder->differing[group / 8] |= 1U << (group % 8);
    return 0;
}

static bool table_differs(const struct finder *finder, uint64_t group)
{
    return finder->differing[group / 8] >> (group % 8) & 1;
}

static int compare_tables(struct finder *finder)
{
    finder->differs = note_table;
    TRY(compare(finder, finder->geometry->tables_start, finder->geometry->groups));
    return drain(finder);
}

/* Goes through the image in order: the pages before the groups, the groups that differ, their
 * tables, and the pages after the journal. */
static int compare_by_tables(struct finder *finder)
{
    const struct geometry *geometry = finder->geometry;
    TRY(compare_tables(finder));
    finder->differs = report;

    /* That filler never changes, so the target's is right where the source's cannot be read. */
    const struct handshake *handshake = finder->search->handshake;
    bool has_filler = bytes_trim(handshake->filler, sizeof handshake->filler);
    TRY(compare(finder, 1, has_filler ? 1 + START_FILLER_PAGES : 1));
    for (uint64_t group = 0; group < geometry->groups; group++) {
        if (table_differs(finder, group))
            TRY(compare(finder, group_page(geometry, group, 0), geometry->group_pages));
    }
    for (uint32_t index = 0; index < geometry->table_pages; index++) {
        for (uint64_t group = 0; group < geometry->groups; group++) {
            if (table_differs(finder, group))
                TRY(compare(finder, table_page(geometry, group, index), 1));
        }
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
    AUTO_FREE struct finder *finder = calloc(1, sizeof *finder + divide_up(geometry->groups, 8));
    if (!finder)
        return -ENOMEM;
    finder->search = search;
    finder->geometry = geometry;
    finder->differs = report;
    TRY(search->comparison == COMPARE_TABLES ? compare_by_tables(finder)
                                             : compare(finder, 1, geometry->pages - 2));
    return drain(finder);
}
