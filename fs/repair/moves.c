#include "fs/repair/moves.h"

#include "fs/journal/recovery.h"

#include <errno.h>
#include <string.h>

struct move {
    uint64_t page;
    bool arrives;
    uint8_t data[PAGE_BYTES];
};

int moves_add(struct moves *moves, uint64_t page, const uint8_t *data, bool arrives)
{
    struct move *move = buffer_extend(&moves->list, sizeof *move);
    if (!move)
        return -ENOMEM;
    move->page = page;
    move->arrives = arrives;
    memcpy(move->data, data, PAGE_BYTES);
    return 0;
}

static uint64_t group_of(const struct geometry *geometry, const struct move *move)
{
    return (move->page - GROUPS_START) / geometry->group_pages;
}

static int commit(struct journal *journal, struct transaction *transaction)
{
    TRY(write_end(&transaction->pieces));
    transaction->superblock = journal->view.superblock;
    if (transaction->pieces.size)
        TRY(journal_commit(journal, transaction));
    transaction->pieces.size = 0;
    return 0;
}

/* Writes either the groups that an object arrives in, all at once, or the others one by one. After
 * the first kind, no group holds the only copy of an object that belongs in another. */
static int write_groups(struct journal *journal, const struct moves *moves, bool with_arrivals)
{
    const struct geometry *geometry = &journal->medium->geometry;
    const struct move *all = (const struct move *)moves->list.data;
    size_t count = moves->list.size / sizeof *all;
    CLEANUP(transaction_free) struct transaction transaction = {0};
    for (size_t first = 0, end = 0; first < count; first = end) {
        bool arrivals = false;
        for (; end < count && group_of(geometry, &all[end]) == group_of(geometry, &all[first]);
             end++)
            arrivals |= all[end].arrives;
        for (size_t i = first; i < end && arrivals == with_arrivals; i++) {
            struct piece piece = {all[i].page, 1, PIECE_JOURNALED, all[i].data};
            write_bytes(&transaction.pieces, &piece, sizeof piece);
        }
        if (!with_arrivals)
            TRY(commit(journal, &transaction));
    }
    return commit(journal, &transaction);
}

int moves_apply(const struct moves *moves, const struct medium *medium, struct cause *cause)
{
    CLEANUP(journal_free) struct journal journal = {0};
    TRY(journal_init(&journal, medium, 1 << 20));
    TRY(recovery_load(&journal, cause));
    int error = write_groups(&journal, moves, true);
    if (!error)
        error = write_groups(&journal, moves, false);
    if (error && error != -E2BIG)
        return error;
    TRY(journal_rest(&journal));
    return error ? cause_set(cause, error,
                             "more objects are misplaced than the journal can move safely; copy "
                             "the files out through a read-only mount")
                 : 0;
}

void moves_free(struct moves *moves)
{
    buffer_free(&moves->list);
}
