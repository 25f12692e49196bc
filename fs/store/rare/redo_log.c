#include "fs/store/rare/redo_log.h"

#include <errno.h>

/* A page that the transaction takes away from its object, and where its contents go: 0 if nowhere.
 */
struct departure {
    uint64_t page;
    uint64_t to;
    uint64_t from; /* the page whose contents come here, or 0 */
    bool done;
};

struct ordering {
    struct departure *pages; /* by page */
    size_t count;
    edit_vector *edits;
};

static int compare_departures(const void *a, const void *b)
{
    uint64_t left = ((const struct departure *)a)->page;
    uint64_t right = ((const struct departure *)b)->page;
    return (left > right) - (left < right);
}

static struct departure *departure_at(const struct ordering *ordering, uint64_t page)
{
    struct departure key = {page};
    return bsearch(&key, ordering->pages, ordering->count, sizeof key, compare_departures);
}

static int add_edit(struct ordering *ordering, uint64_t to, uint64_t from)
{
    return vector_push(ordering->edits, (struct page_edit){to, from});
}

/* Moves a page to `to`. That frees it for the page which is to come there, and so on backwards,
 * until a page is left that nothing comes to, or the one that should come is waiting in the spare
 * page. */
static int follow_chain(struct ordering *ordering, struct departure *page, uint64_t to)
{
    for (;;) {
        if (to)
            TRY(add_edit(ordering, to, page->page));
        page->done = true;
        to = page->page;
        if (!page->from)
            break;
        page = departure_at(ordering, page->from);
        if (page->done) {
            TRY(add_edit(ordering, to, REDO_SPARE));
            return add_edit(ordering, REDO_SPARE, 0);
        }
    }
    return add_edit(ordering, to, 0);
}

static void link_moves(struct ordering *ordering, const struct piece *piece)
{
    for (uint32_t i = 0; piece->source && i < piece->pages; i++) {
        struct departure *source = departure_at(ordering, piece->source + i);
        struct departure *target = departure_at(ordering, piece->page + i);
        source->to = piece->page + i;
        source->done = source == target; /* it is where it belongs already */
        if (target)
            target->from = source->page;
    }
}

int redo_log_order(const struct transaction *transaction, edit_vector *edits)
{
    size_t count = transaction->pieces.count;
    const struct piece *pieces = transaction->pieces.items;
    AUTO_FREE struct departure *pages =
        calloc(transaction_pages(transaction, PIECE_ERASED) + 1, sizeof *pages);
    if (!pages)
        return -ENOMEM;
    struct ordering ordering = {pages, 0, edits};
    for (size_t i = 0; i < count; i++)
        for (uint32_t j = 0; pieces[i].fate == PIECE_ERASED && j < pieces[i].pages; j++)
            pages[ordering.count++].page = pieces[i].page + j;
    qsort(pages, ordering.count, sizeof *pages, compare_departures);
    for (size_t i = 0; i < count; i++)
        link_moves(&ordering, &pieces[i]);

    /* The moves form chains, each of which ends on a free page or with a deleted object, and rings.
     */
    for (struct departure *page = pages; page < pages + ordering.count; page++)
        if (!page->done && !departure_at(&ordering, page->to))
            TRY(follow_chain(&ordering, page, page->to));
    for (struct departure *page = pages; page < pages + ordering.count; page++)
        if (!page->done)
            TRY(follow_chain(&ordering, page, REDO_SPARE));
    return 0;
}

void redo_log_write_table(struct buffer *log, uint64_t group, const struct table *old,
                          const struct table *table)
{
    write_varint(log, group);
    write_varint(log, table->passed);
    for (uint32_t i = 0; i < old->objects; i++) {
        if (!table_find(table, &old->entries[i].ref)) {
            write_ref(log, &old->entries[i].ref);
            write_varint(log, 0);
        }
    }
    for (uint32_t i = 0; i < table->objects; i++) {
        const struct placed *was = table_find(old, &table->entries[i].ref);
        if (!was || was->count != table->entries[i].count) {
            write_ref(log, &table->entries[i].ref);
            write_varint(log, table->entries[i].count);
        }
    }
    write_ref(log, &(struct ref){0});
}

/* Sets an object's count in a table with room for `room` entries, whose order it does not keep. */
static int set_count(struct table *table, uint32_t room, const struct placed *object)
{
    uint32_t at = 0;
    while (at < table->objects && !ref_equal(&table->entries[at].ref, &object->ref))
        at++;
    if (at == room)
        return -ERR_DAMAGED;
    table->objects += at == table->objects;
    table->entries[at] = *object;
    if (object->count == 0)
        table->entries[at] = table->entries[--table->objects];
    return 0;
}

static int finish_table(const struct geometry *geometry, struct table *table)
{
    uint64_t pages = 0;
    for (uint32_t i = 0; i < table->objects; i++) {
        if (object_pages(table->entries[i].ref.length) > geometry->object_pages_max)
            return -ERR_DAMAGED;
        pages += object_pages(table->entries[i].ref.length);
    }
    if (pages > geometry->group_pages)
        return -ERR_DAMAGED;
    placement_sort(table->entries, table->objects);
    place_seats(geometry, table->entries, table->objects);
    return 0;
}

int redo_log_read_table(struct reader *log, struct view *view, bool apply, struct new_table *entry)
{
    const struct geometry *geometry = &view->medium->geometry;
    *entry =
        (struct new_table){read_varint(log, geometry->groups - 1), NULL, geometry->table_pages};
    uint32_t room = geometry->group_pages + 1;
    CLEANUP(table_drop_at) struct table *table = table_new(room, read_varint(log, UINT32_MAX));
    if (!table)
        return -ENOMEM;
    CLEANUP(table_drop_at) struct table *old = NULL;
    int result = apply ? view_table(view, entry->group, &old) : 0;
    if (result < 0 && result != -ERR_DAMAGED)
        return result;
    table->objects = old ? old->objects : 0;
    if (old)
        memcpy(table->entries, old->entries, old->objects * sizeof *old->entries);

    for (struct ref ref = read_ref(log); !ref_is_null(&ref); ref = read_ref(log))
        TRY(set_count(table, room, &(struct placed){ref, {0}, read_varint(log, UINT64_MAX)}));
    if (log->failed)
        return -ERR_DAMAGED;
    TRY(finish_table(geometry, table));
    if (old)
        entry->table = TAKE(table);
    return 0;
}
