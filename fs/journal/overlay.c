#include "fs/journal/overlay.h"

#include "fs/format/filler.h"

#include <errno.h>

struct overlay_group {
    struct hash_link link;
    uint64_t number;
    struct table *table;
    struct table *in_place; /* NULL unless it is known to be sound */
    uint32_t table_pages;   /* to write: enough to cover the table that is in place */
    struct page_set stale;  /* pages whose bytes in place are neither current nor filler */
    uint16_t journaled[];   /* for each page, the page of the journal that has it, or 0 */
};

static uint64_t group_hash(const struct hash_link *link)
{
    return CONTAINER_OF(link, const struct overlay_group, link)->number;
}

static void group_release(struct hash_link *link)
{
    struct overlay_group *group = CONTAINER_OF(link, struct overlay_group, link);
    table_drop(group->table);
    table_drop(group->in_place);
    free(group);
}

int overlay_init(struct overlay *overlay, const struct medium *medium, const uint8_t *journal)
{
    *overlay = (struct overlay){medium, journal};
    return hash_init(&overlay->groups, group_hash);
}

void overlay_free(struct overlay *overlay)
{
    hash_free(&overlay->groups, group_release);
}

static struct overlay_group *group_find(const struct overlay *overlay, uint64_t number)
{
    for (struct hash_link *at = hash_chain(&overlay->groups, number); at; at = at->next)
        if (group_hash(at) == number)
            return CONTAINER_OF(at, struct overlay_group, link);
    return NULL;
}

static uint32_t page_seat(const struct overlay *overlay, uint64_t page)
{
    return (page - GROUPS_START) & (overlay->medium->geometry.group_pages - 1);
}

/* A new group overrides nothing. */
static int group_ensure(struct overlay *overlay, uint64_t number)
{
    if (group_find(overlay, number))
        return 0;
    if (overlay->groups.count == JOURNAL_GROUPS_MAX)
        return -ERR_DAMAGED;
    struct overlay_group *group =
        calloc(1, sizeof *group + overlay->medium->geometry.group_pages * sizeof *group->journaled);
    if (!group)
        return -ENOMEM;
    group->number = number;
    hash_insert(&overlay->groups, &group->link);
    return 0;
}

static void apply_table(struct overlay *overlay, const struct new_table *entry)
{
    struct overlay_group *group = group_find(overlay, entry->group);
    if (!group->table) {
        group->table_pages = entry->old_pages;
        group->in_place = entry->old ? table_hold(entry->old) : NULL;
    } else if (!entry->old) {
        table_drop(TAKE(group->in_place));
    }
    table_drop(group->table);
    group->table = table_hold(entry->table);
}

static void apply_piece(struct overlay *overlay, const struct piece *piece)
{
    struct overlay_group *group =
        group_find(overlay, page_group(&overlay->medium->geometry, piece->page));
    uint32_t seat = page_seat(overlay, piece->page);
    if (piece->fate == PIECE_DIRECT)
        page_set_remove(&group->stale, seat, piece->pages);
    for (uint32_t i = 0; i < piece->pages; i++) {
        /* A page that lived and died in the journal has left no trace in place. */
        if (piece->fate == PIECE_ERASED && !group->journaled[seat + i])
            page_set_add(&group->stale, seat + i, 1);
        group->journaled[seat + i] =
            piece->fate == PIECE_JOURNALED ? (piece->data - overlay->journal) / PAGE_BYTES + i : 0;
    }
}

int overlay_apply(struct overlay *overlay, const struct transaction *transaction)
{
    size_t table_count = transaction->tables.count;
    size_t piece_count = transaction->pieces.count;
    const struct new_table *tables = transaction->tables.items;
    const struct piece *pieces = transaction->pieces.items;
    for (size_t i = 0; i < table_count; i++)
        TRY(group_ensure(overlay, tables[i].group));
    for (size_t i = 0; i < piece_count; i++)
        TRY(group_ensure(overlay, page_group(&overlay->medium->geometry, pieces[i].page)));

    for (size_t i = 0; i < table_count; i++)
        apply_table(overlay, &tables[i]);
    for (size_t i = 0; i < piece_count; i++)
        apply_piece(overlay, &pieces[i]);
    return 0;
}

struct table *overlay_table(const struct overlay *overlay, uint64_t group)
{
    const struct overlay_group *found = group_find(overlay, group);
    return found ? found->table : NULL;
}

static const uint8_t *journaled_page(const struct overlay *overlay,
                                     const struct overlay_group *group, uint32_t seat)
{
    return overlay->journal + (size_t)group->journaled[seat] * PAGE_BYTES;
}

void overlay_gather(const struct overlay *overlay, uint64_t page, uint32_t pages, uint8_t *out,
                    struct extents *reads)
{
    const struct overlay_group *group =
        group_find(overlay, page_group(&overlay->medium->geometry, page));
    if (!group) {
        extents_add(reads, page, pages, out);
        return;
    }
    for (uint64_t end = page + pages; page < end; page++, out += PAGE_BYTES) {
        uint32_t seat = page_seat(overlay, page);
        if (group->journaled[seat])
            memcpy(out, journaled_page(overlay, group, seat), PAGE_BYTES);
        else if (page_set_has(&group->stale, seat))
            filler_make(overlay->medium, page, 1, out);
        else
            extents_add(reads, page, 1, out);
    }
}

static int write_pages(const struct overlay *overlay, const struct overlay_group *group,
                       struct writer *writer)
{
    const struct geometry *geometry = &overlay->medium->geometry;
    for (uint32_t seat = 0; seat < geometry->group_pages;) {
        uint64_t page = group_page(geometry, group->number, seat);
        uint32_t erased = 0;
        while (seat + erased < geometry->group_pages && !group->journaled[seat + erased] &&
               page_set_has(&group->stale, seat + erased))
            erased++;
        if (erased)
            TRY(writer_fill(writer, page, erased));
        else if (group->journaled[seat])
            extents_add(&writer->writes, page, 1, journaled_page(overlay, group, seat));
        seat += erased ? erased : 1;
    }
    return 0;
}

static int write_table(const struct overlay *overlay, const struct overlay_group *group,
                       struct writer *writer)
{
    /* Most blocks last only a few commits, and leave their tables as they found them. */
    if (!group->table || (group->in_place && table_equal(group->table, group->in_place)))
        return 0;
    uint32_t pages = max_u64(group->table_pages, table_pages(group->table->objects));
    uint8_t *data;
    TRY(writer_reserve(writer, pages, &data));
    table_seal(overlay->medium, group->number, group->table, data, pages);
    for (uint32_t i = 0; i < pages; i++)
        extents_add(&writer->writes, table_page(&overlay->medium->geometry, group->number, i), 1,
                    data + (size_t)i * PAGE_BYTES);
    return 0;
}

static int compare_numbers(const void *a, const void *b)
{
    uint64_t left = *(const uint64_t *)a;
    uint64_t right = *(const uint64_t *)b;
    return (left > right) - (left < right);
}

int overlay_write(const struct overlay *overlay, struct writer *writer)
{
    AUTO_FREE uint64_t *numbers = malloc((overlay->groups.count + 1) * sizeof *numbers);
    if (!numbers)
        return -ENOMEM;
    size_t count = 0;
    for (struct hash_link *at = hash_next(&overlay->groups, NULL); at;
         at = hash_next(&overlay->groups, at))
        numbers[count++] = group_hash(at);
    qsort(numbers, count, sizeof *numbers, compare_numbers);

    for (size_t i = 0; i < count; i++)
        TRY(write_pages(overlay, group_find(overlay, numbers[i]), writer));
    for (size_t i = 0; i < count; i++)
        TRY(write_table(overlay, group_find(overlay, numbers[i]), writer));
    return 0;
}

void overlay_clear(struct overlay *overlay, overlay_visit *visit, void *context)
{
    for (struct hash_link *at = hash_next(&overlay->groups, NULL), *next; at; at = next) {
        next = hash_next(&overlay->groups, at);
        struct overlay_group *group = CONTAINER_OF(at, struct overlay_group, link);
        if (visit && group->table)
            visit(context, group->number, group->table);
        hash_remove(&overlay->groups, at);
        group_release(at);
    }
}
