#include "fs/store/rare/redo_draft.h"

#include "fs/store/rare/redo_log.h"

#include <errno.h>

struct drafting {
    struct view *view;
    const struct transaction *transaction;
    struct redo_draft *draft;
    struct transaction moves; /* the transaction's pieces, with new ones coming from parked pages */
    edit_vector edits;

    /* Pages that are free now, in the groups that have been looked at. */
    page_vector wanted; /* the transaction fills them, so they can serve only for parking */
    page_vector idle;
    uint64_t groups_seen;
};

static void drafting_free(struct drafting *drafting)
{
    transaction_free(&drafting->moves);
    vector_free(&drafting->edits);
    vector_free(&drafting->wanted);
    vector_free(&drafting->idle);
}

void redo_draft_free(struct redo_draft *draft)
{
    buffer_free(&draft->text);
    vector_free(&draft->pages);
    vector_free(&draft->parked);
}

static int list_free_pages(struct drafting *drafting, uint64_t group)
{
    const struct geometry *geometry = &drafting->view->medium->geometry;
    CLEANUP(table_drop_at) struct table *table = NULL;
    int result = view_table(drafting->view, group, &table);
    if (result < 0)
        return result == -ERR_DAMAGED ? 0 : result;
    struct page_set before = table_used_pages(table);
    struct page_set after = before;
    size_t count = drafting->transaction->tables.count;
    const struct new_table *tables = drafting->transaction->tables.items;
    for (size_t i = 0; i < count; i++)
        if (tables[i].group == group)
            after = table_used_pages(tables[i].table);
    for (uint32_t seat = 0; seat < geometry->group_pages; seat++) {
        page_vector *list = page_set_has(&after, seat) ? &drafting->wanted : &drafting->idle;
        if (!page_set_has(&before, seat))
            TRY(vector_push(list, group_page(geometry, group, seat)));
    }
    return 0;
}

/* Parking takes wanted pages first, and idle ones only if there are no others, as the log needs
 * those. Its search starts where the transaction does, and looks at all that it touches. */
static int take_page(struct drafting *drafting, bool for_parking, uint64_t *page)
{
    uint64_t groups = drafting->view->medium->geometry.groups;
    size_t touched = drafting->transaction->tables.count;
    const struct new_table *tables = drafting->transaction->tables.items;
    for (;;) {
        bool wanted = for_parking && drafting->wanted.count;
        page_vector *list = wanted ? &drafting->wanted : &drafting->idle;
        if (list->count && drafting->groups_seen >= touched) {
            *page = vector_pop(list);
            return 0;
        }
        if (drafting->groups_seen == groups)
            return -ENOSPC;
        uint64_t first = touched ? tables[0].group : 0;
        TRY(list_free_pages(drafting, (first + drafting->groups_seen++) % groups));
    }
}

static int add_piece(struct drafting *drafting, const struct piece *piece)
{
    piece_vector *moves = &drafting->moves.pieces;
    if (piece->source || !piece->data)
        return vector_push(moves, *piece);
    for (uint32_t i = 0; i < piece->pages; i++) {
        struct piece parked = {0, 1, PIECE_ERASED, piece->data + (size_t)i * PAGE_BYTES};
        TRY(take_page(drafting, true, &parked.page));
        TRY(vector_push(&drafting->draft->parked, parked));
        TRY(vector_push(moves, parked));
        TRY(vector_push(moves,
                        (struct piece){piece->page + i, 1, PIECE_JOURNALED, NULL, parked.page}));
    }
    return 0;
}

static int write_text(struct drafting *drafting, uint64_t spare)
{
    struct buffer *text = &drafting->draft->text;
    const struct piece *parked = drafting->draft->parked.items;
    size_t count = drafting->draft->parked.count;
    text->size = 0;
    write_varint(text, count);
    for (size_t i = 0; i < count; i++)
        write_varint(text, parked[i].page);

    const struct page_edit *edit = drafting->edits.items;
    count = drafting->edits.count;
    write_varint(text, spare);
    write_varint(text, count);
    for (size_t i = 0; i < count; i++) {
        write_varint(text, edit[i].to == REDO_SPARE ? spare : edit[i].to);
        write_varint(text, edit[i].from == REDO_SPARE ? spare : edit[i].from);
    }

    const struct new_table *tables = drafting->transaction->tables.items;
    count = drafting->transaction->tables.count;
    write_varint(text, count);
    for (size_t i = 0; i < count; i++) {
        CLEANUP(table_drop_at) struct table *old = NULL;
        TRY(view_table(drafting->view, tables[i].group, &old));
        redo_log_write_table(text, tables[i].group, old, tables[i].table);
    }
    return write_end(text);
}

int redo_draft_make(struct view *view, const struct transaction *transaction, size_t page_bytes,
                    struct redo_draft *draft)
{
    CLEANUP(drafting_free) struct drafting drafting = {view, transaction, draft};
    size_t count = transaction->pieces.count;
    const struct piece *pieces = transaction->pieces.items;
    for (size_t i = 0; i < count; i++)
        TRY(add_piece(&drafting, &pieces[i]));
    TRY(redo_log_order(&drafting.moves, &drafting.edits));
    uint64_t page;
    TRY(take_page(&drafting, false, &page));
    TRY(write_text(&drafting, page));
    for (size_t left = divide_up(draft->text.size, page_bytes); left; left--) {
        TRY(take_page(&drafting, false, &page));
        TRY(vector_push(&draft->pages, page));
    }
    return 0;
}
