#include "fs/transfer/relayout.h"

#include "fs/device/writer.h"
#include "fs/format/filler.h"
#include "fs/format/table.h"
#include "fs/format/table_tree.h"
#include "fs/reader/group_reader.h"
#include "fs/util/vector.h"

#include <string.h>

enum { WINDOW_PAGES = 1 << 18 };

struct object {
    struct placed placed; /* with its seats in the old image */
    uint64_t old_group;
    uint64_t offset; /* of its new group, in the window */
};

struct layout {
    const struct relayout *job;
    const struct geometry *geometry; /* the new one */
    struct writer writer;
    struct table_tree tree;

    struct window window;
    struct group_load *loads; /* for each of its groups */
    /* Those that the window holds, by group and then in placement order; and after them, from
     * `held` on, those that passed it. */
    VECTOR(struct object) objects;
    size_t held;
};

static void layout_free(struct layout *layout)
{
    writer_free(&layout->writer);
    table_tree_free(&layout->tree);
    free(layout->loads);
    vector_free(&layout->objects);
}

/* Placing */

static int gather_group(struct layout *layout, uint64_t group, uint8_t *pages)
{
    CLEANUP(table_drop_at) struct table *table = NULL;
    TRY(table_unseal(layout->job->from, group, pages, &table));
    for (uint32_t i = 0; i < table->objects; i++) {
        uint64_t home = object_home(layout->geometry, &table->entries[i].ref);
        if (home - layout->window.first < layout->window.groups)
            TRY(vector_push(&layout->objects, (struct object){table->entries[i], group}));
    }
    return 0;
}

/* Adds the objects whose new home is in the window. */
static int gather(struct layout *layout)
{
    const struct geometry *old = &layout->job->from->geometry;
    CLEANUP(group_reader_close) struct group_reader reader = {0};
    TRY(group_reader_open(&reader, layout->job->from, true));
    uint8_t pages[TABLE_PAGES_MAX * PAGE_BYTES];
    for (uint64_t group = 0; group < old->groups; group++) {
        if (group == reader.end) {
            group_reader_start(&reader, group);
            TRY(group_reader_finish(&reader));
        }
        group_reader_table(&reader, group, pages);
        TRY(gather_group(layout, group, pages));
    }
    return 0;
}

static int compare_objects(const void *a, const void *b)
{
    const struct object *left = a;
    const struct object *right = b;
    if (left->offset != right->offset)
        return left->offset < right->offset ? -1 : 1;
    return placement_compare(&left->placed.ref, &right->placed.ref);
}

/* Places the objects that passed the window before, and those at home in this one. */
static int place_window(struct layout *layout, struct window window)
{
    size_t arrived = layout->objects.count - layout->held;
    for (size_t i = 0; i < arrived; i++) {
        layout->objects.items[i] = layout->objects.items[layout->held + i];
        layout->objects.items[i].offset = 0;
    }
    layout->objects.count = arrived;
    layout->window = window;
    TRY(gather(layout));
    vector_sort(&layout->objects, compare_objects);

    size_t count = layout->objects.count;
    AUTO_FREE struct placed *placed = calloc(count + 1, sizeof *placed);
    AUTO_FREE uint64_t *offsets = calloc(count + 1, sizeof *offsets);
    if (!placed || !offsets)
        return -ENOMEM;
    for (size_t i = 0; i < count; i++)
        placed[i] = layout->objects.items[i].placed;
    layout->held =
        count - place_groups(layout->geometry, window, placed, count, offsets, layout->loads);
    for (size_t i = 0; i < count; i++)
        layout->objects.items[i].offset = offsets[i];
    vector_sort(&layout->objects, compare_objects);
    return 0;
}

/* Writing */

static void queue_object(struct layout *layout, const struct object *old, const struct placed *new,
                         uint8_t *group)
{
    const struct geometry *from = &layout->job->from->geometry;
    for (unsigned piece = 0; piece < PIECES_MAX && piece_pages(&new->ref, piece); piece++)
        extents_add(&layout->writer.reads,
                    group_page(from, old->old_group, old->placed.seat[piece]),
                    piece_pages(&new->ref, piece), group + (size_t) new->seat[piece] * PAGE_BYTES);
}

static int write_table(struct layout *layout, uint64_t group, const struct table *table)
{
    uint8_t *pages;
    TRY(writer_reserve(&layout->writer, layout->geometry->table_pages, &pages));
    table_seal(layout->job->to, group, table, pages, layout->geometry->table_pages);
    struct tag tag;
    memcpy(tag.bytes, pages, sizeof tag);
    table_tree_set(&layout->tree, group, &tag);
    for (uint32_t i = 0; i < layout->geometry->table_pages; i++)
        extents_add(&layout->writer.writes, table_page(layout->geometry, group, i), 1,
                    pages + (size_t)i * PAGE_BYTES);
    return 0;
}

static int write_group(struct layout *layout, uint64_t offset, const struct object *objects)
{
    const struct geometry *geometry = layout->geometry;
    const struct group_load *load = &layout->loads[offset];
    CLEANUP(table_drop_at) struct table *table = table_new(load->objects, load->passed);
    if (!table)
        return -ENOMEM;
    for (uint32_t i = 0; i < table->objects; i++)
        table->entries[i] = objects[i].placed;
    place_seats(geometry, table->entries, table->objects);

    uint8_t *pages;
    uint64_t group = layout->window.first + offset;
    TRY(writer_reserve(&layout->writer, geometry->group_pages, &pages));
    struct page_set used = table_used_pages(table);
    for (uint32_t seat = 0; seat < geometry->group_pages; seat++) {
        if (!page_set_has(&used, seat))
            filler_make(layout->job->to, group_page(geometry, group, seat), 1,
                        pages + (size_t)seat * PAGE_BYTES);
    }
    for (uint32_t i = 0; i < table->objects; i++)
        queue_object(layout, &objects[i], &table->entries[i], pages);
    TRY(extents_read(layout->job->from->device, &layout->writer.reads));
    extents_add(&layout->writer.writes, group_page(geometry, group, 0), geometry->group_pages,
                pages);
    return write_table(layout, group, table);
}

static int write_window(struct layout *layout)
{
    const struct object *objects = layout->objects.items;
    for (uint64_t offset = 0; offset < layout->window.groups; offset++) {
        TRY(write_group(layout, offset, objects));
        objects += layout->loads[offset].objects;
        progress_show(layout->job->progress, "writing", layout->window.first + offset + 1,
                      layout->geometry->groups);
    }
    return 0;
}

static int write_tree(struct layout *layout)
{
    for (uint64_t i = 0; i < layout->geometry->tree_pages; i++) {
        uint8_t *page;
        TRY(writer_reserve(&layout->writer, 1, &page));
        table_tree_seal(&layout->tree, i, page);
        extents_add(&layout->writer.writes, layout->geometry->tree_start + i, 1, page);
    }
    return 0;
}

/* All that follows from the tables, and the filler outside the groups. */
static int write_rest(struct layout *layout)
{
    const struct geometry *geometry = layout->geometry;
    struct writer *writer = &layout->writer;
    struct superblock superblock = layout->job->superblock;
    superblock.top = table_tree_top(&layout->tree);
    TRY(write_tree(layout));
    for (unsigned copy = 0; copy < SUPERBLOCK_COPIES; copy++) {
        uint8_t *page;
        TRY(writer_reserve(writer, 1, &page));
        superblock_seal(layout->job->to, copy, &superblock, page);
        extents_add(&writer->writes, superblock_page(geometry, copy), 1, page);
    }
    const uint64_t filler[][2] = {
        {superblock_page(geometry, 0) + 1, GROUPS_START},
        {geometry->journal_start, geometry->parity_start},
        {geometry->parity_start + geometry->parity_pages, superblock_page(geometry, 1)},
    };
    for (size_t i = 0; i < sizeof filler / sizeof *filler; i++)
        TRY(writer_fill(writer, filler[i][0], filler[i][1] - filler[i][0]));
    return writer_drain(writer);
}

static int take_lap(struct layout *layout, uint64_t step, bool write)
{
    uint64_t groups = layout->geometry->groups;
    for (uint64_t first = 0; first < groups; first += step) {
        TRY(place_window(layout, (struct window){first, min_u64(step, groups - first)}));
        if (write)
            TRY(write_window(layout));
    }
    return 0;
}

/* Finds what passes from the last group into the first, by going round until that stays the same.
 * An object's way depends only on those before it in placement order, so each lap settles more. */
static int close_ring(struct layout *layout, uint64_t step)
{
    AUTO_VECTOR VECTOR(struct ref) entered = {0};
    for (;;) {
        TRY(take_lap(layout, step, false));
        const struct object *left = layout->objects.items + layout->held;
        size_t count = layout->objects.count - layout->held;
        bool same = count == entered.count;
        for (size_t i = 0; same && i < count; i++)
            same = ref_equal(&left[i].placed.ref, &entered.items[i]);
        if (same)
            return 0;
        entered.count = 0;
        for (size_t i = 0; i < count; i++)
            TRY(vector_push(&entered, left[i].placed.ref));
    }
}

int relayout_write(const struct relayout *relayout)
{
    const struct geometry *geometry = &relayout->to->geometry;
    uint64_t step =
        relayout->window_groups ? relayout->window_groups : WINDOW_PAGES / geometry->group_pages;
    CLEANUP(layout_free)
    struct layout layout = {relayout, geometry, .loads = calloc(step, sizeof *layout.loads)};
    if (!layout.loads)
        return -ENOMEM;
    TRY(vector_reserve(&layout.objects, geometry->group_pages));
    TRY(writer_init(&layout.writer, relayout->to));
    TRY(table_tree_init(&layout.tree, relayout->to));
    if (step < geometry->groups)
        TRY(close_ring(&layout, step));
    TRY(take_lap(&layout, step, true));
    return write_rest(&layout);
}
