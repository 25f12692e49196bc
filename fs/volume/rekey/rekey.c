#include "fs/volume/rekey/rekey.h"

#include "fs/volume/state.h"

#include <string.h>

/* A link that is moved in memory takes about 2 KiB there, with its inode and its changes. */
enum { MEMORY_PER_LINK = 8192 };

static uint64_t links_below(const struct dentry *dentry)
{
    return S_ISDIR(dentry->inode->mode) ? dentry->inode->directory->linked : 0;
}

static uint64_t links_coming_back(const struct rename_sides *sides)
{
    return sides->exchange ? links_below(sides->target) : 0;
}

bool rekeying_is_needed(const struct volume *volume, const struct rename_sides *sides)
{
    return links_below(sides->source) + links_coming_back(sides) >
           volume->options.memory / MEMORY_PER_LINK;
}

static struct directory_move move_of(struct volume *volume, const struct dentry *from,
                                     const struct dentry *to)
{
    struct directory_move move = {path_id_of_name(volume, from->parent, dentry_name(from)),
                                  path_id_of_directory(volume, to->parent)};
    memcpy(move.new_name, to->name, to->length);
    return move;
}

/* Passes the links from the directories above one side to those above the other, or back for a
 * `sign` of -1. The gain comes first, so that one above both is never without any. */
static void carry_counts(struct volume *volume, const struct rename_sides *sides, int sign,
                         struct link_batch *batch)
{
    int64_t links = sign * (int64_t)(links_below(sides->source) - links_coming_back(sides));
    links_count_above(volume, (links > 0 ? sides->target : sides->source)->parent, llabs(links),
                      batch);
    links_count_above(volume, (links > 0 ? sides->source : sides->target)->parent, -llabs(links),
                      batch);
}

static bool has_pending_links(const struct volume *volume)
{
    return volume->links.dirty_count || volume->links.batch.changes.count;
}

static bool is_outdated(const struct rekeying *rekeying)
{
    const struct volume *volume = rekeying->call->volume;
    return has_pending_links(volume) || !tree_equal(&volume->links.stored.top, &rekeying->base);
}

int rekeying_check(struct rekeying *rekeying, const struct rename_sides *sides)
{
    struct call *call = rekeying->call;
    struct volume *volume = call->volume;
    struct directory_move moves[MOVES_MAX] = {move_of(volume, sides->source, sides->target)};
    if (sides->exchange)
        moves[1] = move_of(volume, sides->target, sides->source);
    if (rekeying->is_made && !is_outdated(rekeying) &&
        memcmp(moves, rekeying->moves, sizeof moves) == 0)
        return numbers_prepare(volume, &rekeying->leaders);

    rekeying_end(rekeying);
    if (rekeying->tries || (call->has_committed && has_pending_links(volume))) {
        volume->calls.exclusive = call;
        call->stays_exclusive = true;
    }
    if (has_pending_links(volume)) {
        call->has_committed = true;
        return call_restart(volume, commit_once, NULL);
    }
    memcpy(rekeying->moves, moves, sizeof moves);
    rekeying->base = volume->links.stored.top;
    carry_counts(volume, sides, 1, &rekeying->spill.batch);
    carry_counts(volume, sides, -1, NULL);
    return -EAGAIN;
}

/* Like a deletion, it may use every reserve: the one for the link tree is there for this. */
static int admit_object(struct rekeying *rekeying, uint32_t length)
{
    struct volume *volume = rekeying->call->volume;
    TRY(admission_begin(volume));
    if (is_outdated(rekeying))
        return -EAGAIN;
    TRY(admission_request(volume, &(struct change){CHANGE_DELETES, object_pages(length)}));
    pending_note_change(&volume->pending);
    return 0;
}

static int put_object(void *context, enum object_kind kind, struct rbst_bytes bytes,
                      struct ref *ref)
{
    struct rekeying *rekeying = context;
    struct call *call = rekeying->call;
    struct sealed *sealed;
    TRY(store_seal(call->volume->store, kind, bytes.data, bytes.size, &sealed));
    call_lock(call);
    int result = (int)RETRY(call, admit_object(rekeying, (uint32_t)bytes.size));
    if (result == 0)
        store_add(call->volume->store, sealed, ref);
    else
        sealed_free(sealed);
    call_unlock(call);
    return result;
}

int rekeying_make(struct rekeying *rekeying)
{
    struct call *call = rekeying->call;
    struct volume *volume = call->volume;
    rekeying->edit = (struct tree_edit){volume,         OBJECT_LINK_NODE,  EDIT_APART,
                                        rekeying->base, .put = put_object, .context = rekeying};
    rekeying->spill.edit = &rekeying->edit;
    rekeying->tries++;
    rekeying->holds_objects = true;
    volume->links.rekeyings++;
    call_unlock(call);
    int result = new_keys_find(rekeying->moves, &rekeying->spill, &rekeying->leaders);
    if (result == 0)
        result = spill_apply(&rekeying->spill);
    call_lock(call);
    rekeying->is_made = result == 0;
    /* The blocks of an outdated tree may be gone, which then is no damage. */
    return result == -EAGAIN || is_outdated(rekeying) ? 0 : result;
}

void rekeying_install(struct rekeying *rekeying, const struct rename_sides *sides)
{
    struct volume *volume = rekeying->call->volume;
    tree_edit_install(&rekeying->edit, &volume->links.stored);
    if (!tree_edit_keep(&rekeying->edit))
        release_note_leak(volume);
    links_change_leaders(volume, &rekeying->leaders);
    carry_counts(volume, sides, 1, NULL);
}

void rekeying_end(struct rekeying *rekeying)
{
    struct volume *volume = rekeying->call->volume;
    spill_free(&rekeying->spill);
    vector_free(&rekeying->leaders);
    if (rekeying->holds_objects) {
        if (!tree_edit_undo(&rekeying->edit) || rekeying->spill.leaked)
            release_note_leak(volume);
        volume->links.rekeyings--;
        pending_note_change(&volume->pending);
    }
    rekeying->holds_objects = rekeying->is_made = false;
}
