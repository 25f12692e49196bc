#include "fs/repair/moves.h"

#include "fs/journal/recovery.h"
#include "fs/reader/group_reader.h"
#include "fs/verify/verify.h"

#include <errno.h>
#include <string.h>

struct move {
    struct site site;
    uint8_t *right;  /* the object's pages */
    uint64_t *found; /* for each, the fingerprint of the page that it replaces */
    bool taken;      /* by this transaction or an earlier one */
};

/* Ciphertext is the same wherever it lies, so a page's first bytes say whose it is. */
struct owner {
    uint64_t fingerprint;
    struct move *move;
};

struct mover {
    struct journal journal;
    VECTOR(struct owner) owners; /* by fingerprint */
    VECTOR(struct move *) taken; /* for the next transaction */
    uint64_t pages;              /* of those */
};

static uint64_t fingerprint(const uint8_t *page)
{
    return load_uint(page, 8);
}

static uint32_t move_pages(const struct move *move)
{
    return object_pages(move->site.object.ref.length);
}

static uint64_t site_page(const struct geometry *geometry, const struct site *site, uint32_t index)
{
    return group_page(geometry, site->group, seat_of_page(&site->object, index));
}

static int start_move(struct moves *moves, const struct medium *medium, const struct site *site)
{
    uint32_t pages = object_pages(site->object.ref.length);
    TRY(vector_reserve(&moves->list, 1));
    struct move *move = &moves->list.items[moves->list.count++];
    *move = (struct move){*site, pages_alloc(pages), calloc(pages, sizeof *move->found)};
    if (!move->right || !move->found)
        return -ENOMEM;
    for (uint32_t i = 0; i < pages; i++) {
        uint8_t *page = move->right + (size_t)i * PAGE_BYTES;
        TRY(medium_read(medium, site_page(&medium->geometry, site, i), 1, page));
        move->found[i] = fingerprint(page);
    }
    return 0;
}

int moves_add(struct moves *moves, const struct medium *medium, const struct site *site,
              uint64_t page, const uint8_t *right)
{
    size_t count = moves->list.count;
    if (!count || !ref_equal(&moves->list.items[count - 1].site.object.ref, &site->object.ref))
        TRY(start_move(moves, medium, site));
    struct move *move = &moves->list.items[moves->list.count - 1];
    for (uint32_t i = 0; i < move_pages(move); i++)
        if (site_page(&medium->geometry, site, i) == page)
            memcpy(move->right + (size_t)i * PAGE_BYTES, right, PAGE_BYTES);
    return 0;
}

void moves_free(struct moves *moves)
{
    for (size_t i = 0; i < moves->list.count; i++) {
        free(moves->list.items[i].right);
        free(moves->list.items[i].found);
    }
    vector_free(&moves->list);
}

static void mover_free(struct mover *mover)
{
    journal_free(&mover->journal);
    vector_free(&mover->owners);
    vector_free(&mover->taken);
}

static int compare_owners(const void *a, const void *b)
{
    uint64_t left = ((const struct owner *)a)->fingerprint;
    uint64_t right = ((const struct owner *)b)->fingerprint;
    return (left > right) - (left < right);
}

static int list_owners(struct mover *mover, struct moves *moves)
{
    for (struct move *move = moves->list.items; move < moves->list.items + moves->list.count;
         move++)
        for (size_t i = 0; i < move_pages(move); i++)
            TRY(vector_push(&mover->owners,
                            (struct owner){fingerprint(move->right + i * PAGE_BYTES), move}));
    vector_sort(&mover->owners, compare_owners);
    return 0;
}

static int take(struct mover *mover, struct move *move)
{
    if (move->taken)
        return 0;
    move->taken = true;
    mover->pages += move_pages(move);
    return vector_push(&mover->taken, move);
}

/* The pages that one frame can carry. Each also takes 11 bytes of its description. */
static uint64_t frame_room(const struct geometry *geometry)
{
    return min_u64(geometry->journal_pages - 1 - geometry->journal_pages / 256, JOURNAL_GROUPS_MAX);
}

/* Takes a move, those that are in its way, those that are in theirs, and so on. Returns 0, having
 * taken none, if they do not fit the transaction, and otherwise 1. */
static int take_with_obstacles(struct mover *mover, struct move *wanted)
{
    uint64_t room = frame_room(&mover->journal.medium->geometry);
    size_t first = mover->taken.count;
    TRY(take(mover, wanted));
    for (size_t at = first; at < mover->taken.count && mover->pages <= room; at++) {
        const struct move *move = mover->taken.items[at];
        for (uint32_t i = 0; i < move_pages(move); i++) {
            const struct owner *owner =
                bsearch(&(struct owner){move->found[i]}, mover->owners.items, mover->owners.count,
                        sizeof *owner, compare_owners);
            if (owner)
                TRY(take(mover, owner->move));
        }
    }
    if (mover->pages <= room)
        return 1;
    while (mover->taken.count > first) {
        struct move *move = mover->taken.items[--mover->taken.count];
        move->taken = false;
        mover->pages -= move_pages(move);
    }
    return 0;
}

static int commit_taken(struct mover *mover)
{
    struct journal *journal = &mover->journal;
    CLEANUP(transaction_free) struct transaction transaction = {journal->view.superblock};
    for (size_t at = 0; at < mover->taken.count; at++) {
        const struct move *move = mover->taken.items[at];
        for (uint32_t i = 0; i < move_pages(move); i++) {
            struct piece piece = {site_page(&journal->medium->geometry, &move->site, i), 1,
                                  PIECE_JOURNALED, move->right + (size_t)i * PAGE_BYTES};
            TRY(vector_push(&transaction.pieces, piece));
        }
    }
    mover->taken.count = mover->pages = 0;
    return transaction.pieces.count ? journal_commit(journal, &transaction) : 0;
}

/* Makes every move that can be made by now, and counts those that cannot. */
static int move_what_fits(struct mover *mover, struct moves *moves, size_t *left)
{
    *left = 0;
    for (size_t i = 0; i < moves->list.count; i++) {
        int fits = take_with_obstacles(mover, &moves->list.items[i]);
        if (fits == 0 && mover->taken.count) {
            TRY(commit_taken(mover));
            fits = take_with_obstacles(mover, &moves->list.items[i]);
        }
        TRY(fits);
        *left += !fits;
    }
    return commit_taken(mover);
}

int moves_apply(struct moves *moves, const struct medium *medium, struct cause *cause)
{
    CLEANUP(mover_free) struct mover mover = {0};
    TRY(journal_init(&mover.journal, medium, 1 << 20));
    TRY(recovery_load(&mover.journal, cause));
    TRY(list_owners(&mover, moves));
    size_t left = moves->list.count;
    for (size_t before = SIZE_MAX; left && left < before;) {
        before = left;
        TRY(move_what_fits(&mover, moves, &left));
    }
    TRY(journal_rest(&mover.journal));
    return left ? cause_set(cause, -E2BIG,
                            "more objects are misplaced than the journal can move safely; copy "
                            "the files out through a read-only mount")
                : 0;
}
