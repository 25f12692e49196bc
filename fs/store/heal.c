#include "fs/store/heal.h"

#include <errno.h>

enum { READS_MAX = 32 };

struct healing {
    struct journal *journal;
    struct trust *trust;
    const struct batch *batch;
    uint8_t *memory; /* a group's pages, and those of one more object */
    uint32_t pages;  /* of those, in use */
    struct object_read reads[READS_MAX];
    size_t count;
};

static void healing_free(struct healing *healing)
{
    free(healing->memory);
}

/* A page at a time, which any journal can hold. */
static int rewrite_page(struct journal *journal, uint64_t page, const uint8_t *data)
{
    if (view_matches(&journal->view, page, 1, data))
        return 0;
    CLEANUP(transaction_free) struct transaction transaction = {journal->view.superblock};
    const struct piece pieces[] = {{page, 1, PIECE_ERASED}, {page, 1, PIECE_JOURNALED, data}};
    write_bytes(&transaction.pieces, pieces, sizeof pieces);
    TRY(write_end(&transaction.pieces));
    return journal_commit(journal, &transaction);
}

/* An old table may list the object on pages that another has taken since. Once that doubt is
 * settled, no table may list it any more. */
static int rewrite_object(struct healing *healing, const struct ref *ref, const uint8_t *cipher)
{
    struct journal *journal = healing->journal;
    uint64_t group;
    struct placed entry;
    int result = view_find(&journal->view, ref, &group, &entry);
    if (result == 0 && healing->trust->wary) {
        TRY(trust_settle(healing->trust, journal, group));
        result = view_find(&journal->view, ref, &group, &entry);
    }
    if (result < 0)
        return result == -EBADMSG ? 0 : result;
    for (unsigned piece = 0; piece < PIECES_MAX; piece++) {
        uint64_t first = group_page(&journal->medium->geometry, group, entry.seat[piece]);
        for (uint32_t i = 0; i < piece_pages(ref, piece); i++, cipher += PAGE_BYTES)
            TRY(rewrite_page(journal, first + i, cipher));
    }
    return 0;
}

/* An object that can be found elsewhere is sound, and it is its table that is wrong. */
static int heal_gathered(struct healing *healing)
{
    struct view *view = &healing->journal->view;
    view_read_ciphers(view, healing->reads, healing->count);
    for (struct object_read *read = healing->reads; read < healing->reads + healing->count;
         read++) {
        const uint8_t *cipher = batch_cipher(healing->batch, &read->ref);
        if (read->result == 0 && memcmp(read->out, cipher, read->ref.length) == 0)
            continue;
        int result = view_get(view, &read->ref, read->out);
        if (result == -EBADMSG || result == -EIO)
            result = rewrite_object(healing, &read->ref, cipher);
        TRY(result);
    }
    healing->count = healing->pages = 0;
    return 0;
}

static int gather(struct healing *healing, const struct change *change)
{
    const struct geometry *geometry = &healing->journal->medium->geometry;
    uint64_t count;
    TRY(view_count(&healing->journal->view, &change->ref, &count));
    if (count <= 0 - (uint64_t)change->net)
        return 0; /* it was never stored, or is about to go */
    if (!healing->memory)
        healing->memory = pages_alloc(geometry->group_pages + geometry->object_pages_max);
    if (!healing->memory)
        return -ENOMEM;
    healing->reads[healing->count++] =
        (struct object_read){change->ref, 0, healing->memory + (size_t)healing->pages * PAGE_BYTES};
    healing->pages += object_pages(change->ref.length);
    bool full = healing->count == READS_MAX || healing->pages > geometry->group_pages;
    return full ? heal_gathered(healing) : 0;
}

int heal_batch(struct committer *committer, const struct batch *batch)
{
    CLEANUP(healing_free) struct healing healing = {&committer->journal, &committer->trust, batch};
    for (const struct change *at = NULL; (at = batch_next_rewritten(batch, at));)
        TRY(gather(&healing, at));
    return heal_gathered(&healing);
}
