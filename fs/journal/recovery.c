#include "fs/journal/recovery.h"

#include "fs/device/superblock_read.h"
#include "fs/journal/rollback.h"
#include "fs/journal/trust.h"

#include <errno.h>

/* The copies of the superblock that authenticate. */
struct copies {
    struct superblock sound[SUPERBLOCK_COPIES];
    unsigned count;
};

static int read_copies(const struct medium *medium, struct copies *copies)
{
    for (unsigned copy = 0; copy < SUPERBLOCK_COPIES; copy++) {
        int result = superblock_read(medium, copy, &copies->sound[copies->count]);
        if (result == 0)
            copies->count++;
        else if (result != -ERR_DAMAGED)
            return result;
    }
    return 0;
}

/* While a journal is live, each copy is its base, or its outcome, or torn. Frames that fit
 * neither copy are pages rolled back from an older journal, and replaying them would do harm. */
static bool frames_belong(const struct journal *journal, const struct copies *copies)
{
    for (unsigned i = 0; i < copies->count; i++)
        if (superblock_equal(&copies->sound[i], &journal->epoch.base) ||
            superblock_equal(&copies->sound[i], &journal->view.superblock))
            return true;
    return copies->count == 0;
}

/* How much bears a superblock out: 2 if its root can be read, 1 if a table lists that, else 0. */
static int weigh_copy(struct view *view, const struct superblock *copy)
{
    AUTO_FREE uint8_t *root = pages_alloc(view->medium->geometry.object_pages_max);
    int result = root ? view_get(view, &copy->root, root) : -ENOMEM;
    if (result != -ERR_DAMAGED)
        return result < 0 ? result : 2;
    return view_find(view, &copy->root, &(uint64_t){0}, &(struct placed){0}) == 0;
}

/* Of two copies that differ one was rolled back. Its root has been erased since, or else it is from
 * before the last releases under the same root. */
static int choose_copy(struct view *view, const struct copies *copies)
{
    const struct superblock *both = copies->sound;
    view->superblock = both[0];
    if (copies->count == 1 || superblock_equal(&both[0], &both[1]))
        return 0;
    int first = weigh_copy(view, &both[0]);
    int second = weigh_copy(view, &both[1]);
    TRY(first < 0 ? first : second);
    bool overtaken = both[0].loose && !both[1].loose && ref_equal(&both[0].root, &both[1].root);
    view->superblock = both[second > first || overtaken || !first];
    return 0;
}

int recovery_load(struct journal *journal, struct cause *cause)
{
    struct copies copies = {0};
    TRY(read_copies(journal->medium, &copies));
    int result = journal_replay(journal);
    if (result == -ERR_DAMAGED)
        return cause_set(cause, result, "a record in the journal is malformed");
    TRY(result);
    bool stale = !journal->used || !frames_belong(journal, &copies);
    if (!stale)
        TRY(rollback_detect(journal, &stale));
    vector_free(&journal->direct_pages);
    if (!stale)
        return 0;

    journal_disown(journal);
    if (copies.count == 0)
        return cause_set(cause, -ERR_DAMAGED, "both copies of the superblock are damaged");
    return choose_copy(&journal->view, &copies);
}

int recovery_finish(struct journal *journal)
{
    if (!journal->dirty)
        return 0;
    /* If only the process died, then what was just read may not be durable yet. */
    TRY(journal->medium->device->flush(journal->medium->device));
    /* Without the tree, its pages stay as they are, for the first commit to deal with. */
    int result = journal->used ? trust_load_tree(&journal->view) : 0;
    return result < 0 && result != -ERR_DAMAGED ? result : journal_rest(journal);
}
