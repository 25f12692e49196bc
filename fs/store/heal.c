#include "fs/store/heal.h"

#include <errno.h>

enum { READS_MAX = 32 };

struct healing {
    struct committer *committer;
    struct view *view;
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

/* Returns 1, with the group, if a table must be settled before the object can be mended: one that
 * is lost, or one that may be old, and list the object on pages that another has taken since. */
static int find_doubt(const struct healing *healing, const struct ref *ref, uint64_t *group)
{
    const struct trust *trust = &healing->committer->trust;
    struct placed entry;
    int result = view_find(healing->view, ref, group, &entry);
    if (result == -EBADMSG) {
        result = trust_find_lost(healing->view, ref, group);
        return result > 0 ? !shut_includes(&trust->shut, *group) : result;
    }
    TRY(result);
    const uint8_t *cipher = batch_cipher(healing->batch, ref);
    for (unsigned piece = 0; trust->wary && piece < PIECES_MAX && piece_pages(ref, piece);
         piece++) {
        uint64_t first = group_page(&healing->view->medium->geometry, *group, entry.seat[piece]);
        result = trust_may_rewrite(healing->view, first, piece_pages(ref, piece), cipher);
        if (result <= 0)
            return result < 0 ? result : 1;
        cipher += (size_t)piece_pages(ref, piece) * PAGE_BYTES;
    }
    return 0;
}

/* Stores the object afresh, under the present root, if it may have been in a shut group. The batch
 * may as well have made it and dropped it again, but that only leaves something for a repair to
 * erase. Any count will do, since it cannot reach 0. */
static int store_unlisted(struct healing *healing, const struct ref *ref)
{
    int lost = trust_find_lost(healing->view, ref, &(uint64_t){0});
    if (lost <= 0)
        return lost;
    struct change change = *batch_find(healing->batch, ref);
    change.net = 1;
    CLEANUP(batch_free) struct batch alone = {0};
    TRY(batch_init(&alone));
    TRY(batch_add_copy(&alone, &change));
    const struct ref root = healing->view->superblock.root;
    return commit_batch(healing->committer, &alone, &root, true);
}

static int rewrite_object(struct healing *healing, const struct ref *ref, const uint8_t *cipher)
{
    struct journal *journal = &healing->committer->journal;
    uint64_t group;
    int doubt = find_doubt(healing, ref, &group);
    TRY(doubt > 0 ? trust_settle(&healing->committer->trust, journal, group) : doubt);
    struct placed entry;
    int result = view_find(healing->view, ref, &group, &entry);
    if (result < 0)
        return result == -EBADMSG ? store_unlisted(healing, ref) : result;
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
    struct view *view = healing->view;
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

/* Returns 1 unless the object was never stored, or is about to go. */
static int may_stay(struct view *view, const struct change *change)
{
    uint64_t count;
    TRY(view_count(view, &change->ref, &count));
    return count > 0 - (uint64_t)change->net ? 1
                                             : trust_find_lost(view, &change->ref, &(uint64_t){0});
}

static int gather(struct healing *healing, const struct change *change)
{
    const struct geometry *geometry = &healing->view->medium->geometry;
    int stays = may_stay(healing->view, change);
    if (stays <= 0)
        return stays;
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
    CLEANUP(healing_free) struct healing healing = {committer, &committer->journal.view, batch};
    for (const struct change *at = NULL; (at = batch_next_rewritten(batch, at));)
        TRY(gather(&healing, at));
    return heal_gathered(&healing);
}
