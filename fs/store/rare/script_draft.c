#include "fs/store/rare/script_draft.h"

#include "fs/store/rare/script.h"

#include <errno.h>

struct drafting {
    struct view *view;
    const struct transaction *transaction;
    struct script_draft *draft;
    struct transaction moves; /* the transaction's pieces, with new ones coming from parked pages */
    struct buffer edits;

    /* Pages that are free now, as uint64_t, in the groups that have been looked at. */
    struct buffer wanted; /* the transaction fills them, so they can serve only for parking */
    struct buffer idle;
    uint64_t groups_seen;
};

static void drafting_free(struct drafting *drafting)
{
    transaction_free(&drafting->moves);
    buffer_free(&drafting->edits);
    buffer_free(&drafting->wanted);
    buffer_free(&drafting->idle);
}

void script_draft_free(struct script_draft *draft)
{
    buffer_free(&draft->text);
    buffer_free(&draft->pages);
    buffer_free(&draft->parked);
}

static int list_free_pages(struct drafting *drafting, uint64_t group)
{
    const struct geometry *geometry = &drafting->view->medium->geometry;
    CLEANUP(table_drop_at) struct table *table = NULL;
    int result = view_table(drafting->view, group, &table);
    if (result < 0)
        return result == -EBADMSG ? 0 : result;
    struct page_set before = table_used_pages(table);
    struct page_set after = before;
    size_t count;
    const struct new_table *tables = transaction_tables(drafting->transaction, &count);
    for (size_t i = 0; i < count; i++)
        if (tables[i].group == group)
            after = table_used_pages(tables[i].table);
    for (uint32_t seat = 0; seat < geometry->group_pages; seat++)
        if (!page_set_has(&before, seat))
            write_bytes(page_set_has(&after, seat) ? &drafting->wanted : &drafting->idle,
                        &(uint64_t){group_page(geometry, group, seat)}, sizeof(uint64_t));
    TRY(write_end(&drafting->wanted));
    return write_end(&drafting->idle);
}

/* Parking takes wanted pages first, and idle ones only if there are no others, as the script needs
 * those. Its search starts where the transaction does, and looks at all that it touches. */
static int take_page(struct drafting *drafting, bool for_parking, uint64_t *page)
{
    uint64_t groups = drafting->view->medium->geometry.groups;
    size_t touched;
    const struct new_table *tables = transaction_tables(drafting->transaction, &touched);
    for (;;) {
        bool wanted = for_parking && drafting->wanted.size;
        struct buffer *list = wanted ? &drafting->wanted : &drafting->idle;
        if (list->size && drafting->groups_seen >= touched) {
            list->size -= sizeof *page;
            memcpy(page, list->data + list->size, sizeof *page);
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
    struct buffer *moves = &drafting->moves.pieces;
    bool is_new = piece->data && !piece->source;
    if (!is_new)
        write_bytes(moves, piece, sizeof *piece);
    for (uint32_t i = 0; is_new && i < piece->pages; i++) {
        struct piece page = {piece->page + i, 1, PIECE_ERASED,
                             piece->data + (size_t)i * PAGE_BYTES};
        TRY(take_page(drafting, true, &page.page));
        struct piece move = {piece->page + i, 1, PIECE_JOURNALED, NULL, page.page};
        write_bytes(&drafting->draft->parked, &page, sizeof page);
        write_bytes(moves, &page, sizeof page);
        write_bytes(moves, &move, sizeof move);
    }
    TRY(write_end(&drafting->draft->parked));
    return write_end(moves);
}

static int write_text(struct drafting *drafting, uint64_t spare)
{
    struct buffer *text = &drafting->draft->text;
    const struct piece *parked = (const struct piece *)drafting->draft->parked.data;
    size_t count = drafting->draft->parked.size / sizeof *parked;
    text->size = 0;
    write_varint(text, count);
    for (size_t i = 0; i < count; i++)
        write_varint(text, parked[i].page);

    const struct page_edit *edit = (const struct page_edit *)drafting->edits.data;
    count = drafting->edits.size / sizeof *edit;
    write_varint(text, spare);
    write_varint(text, count);
    for (size_t i = 0; i < count; i++) {
        write_varint(text, edit[i].to == SCRIPT_SPARE ? spare : edit[i].to);
        write_varint(text, edit[i].from == SCRIPT_SPARE ? spare : edit[i].from);
    }

    const struct new_table *tables = transaction_tables(drafting->transaction, &count);
    write_varint(text, count);
    for (size_t i = 0; i < count; i++) {
        CLEANUP(table_drop_at) struct table *old = NULL;
        TRY(view_table(drafting->view, tables[i].group, &old));
        script_write_table(text, tables[i].group, old, tables[i].table);
    }
    return write_end(text);
}

int script_draft_make(struct view *view, const struct transaction *transaction, size_t page_bytes,
                      struct script_draft *draft)
{
    CLEANUP(drafting_free) struct drafting drafting = {view, transaction, draft};
    size_t count;
    const struct piece *pieces = transaction_pieces(transaction, &count);
    for (size_t i = 0; i < count; i++)
        TRY(add_piece(&drafting, &pieces[i]));
    TRY(script_order(&drafting.moves, &drafting.edits));
    uint64_t page;
    TRY(take_page(&drafting, false, &page));
    TRY(write_text(&drafting, page));
    for (size_t left = divide_up(draft->text.size, page_bytes); left; left--) {
        TRY(take_page(&drafting, false, &page));
        write_bytes(&draft->pages, &page, sizeof page);
    }
    return write_end(&draft->pages);
}
