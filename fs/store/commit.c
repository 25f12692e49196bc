#include "fs/store/commit.h"

#include "fs/store/derive.h"
#include "fs/store/heal.h"
#include "fs/store/rare/relocation.h"

#include <errno.h>

struct commit {
    struct committer *committer;
    struct view *view;
    const struct batch *batch;
    struct step *steps;
    size_t count;
    bool loose;       /* how it was asked to end */
    size_t slice_max; /* steps to try at once */
};

static int compare_homes(const void *a, const void *b)
{
    const struct step *left = a;
    const struct step *right = b;
    if (left->home != right->home)
        return left->home < right->home ? -1 : 1;
    return ref_compare(&left->change->ref, &right->change->ref);
}

static int compare_additions_first(const void *a, const void *b)
{
    int order =
        (((const struct step *)a)->change->net <= 0) - (((const struct step *)b)->change->net <= 0);
    return order ? order : compare_homes(a, b);
}

/* Derives a lost table, when the steps before `first` have been committed. */
static int mend_table(struct commit *commit, size_t first, uint64_t group)
{
    struct committer *committer = commit->committer;
    struct recount recount = committer->recount;
    recount.pending = commit->steps + first;
    recount.pending_count = commit->count - first;
    CLEANUP(table_drop_at) struct table *table = NULL;
    if (!recount.source.parse || view_table(commit->view, group, &table) == 0)
        return -ERR_DAMAGED;
    return derive_table(&committer->journal, &recount, group);
}

/* Plans the steps from `first` up to `end`, and mends any damage that they meet. */
static int plan_steps(struct commit *commit, size_t first, size_t end, bool unbounded,
                      struct transaction *transaction)
{
    for (;;) {
        struct slice slice = {commit->batch, commit->steps + first, end - first, unbounded};
        int result = plan_slice(commit->view, &slice, transaction);
        AUTO_VECTOR change_vector put_again = slice.put_again;
        if (result != -ERR_DAMAGED) {
            commit->committer->inexact |= transaction->superblock.loose;
            return result < 0 ? result : heal_objects(&commit->committer->journal, &put_again);
        }
        transaction_free(transaction);
        *transaction = (struct transaction){0};
        TRY(mend_table(commit, first, slice.lost_group));
    }
}

/* Commits the steps from `first` up to `end` as one transaction, or returns -E2BIG. */
static int commit_slice(struct commit *commit, size_t first, size_t end, const struct ref *root)
{
    CLEANUP(transaction_free) struct transaction transaction = {0};
    TRY(plan_steps(commit, first, end, false, &transaction));
    transaction.superblock.root = *root;
    transaction.superblock.loose =
        commit->loose || commit->committer->inexact || end < commit->count;
    if (transaction.tables.count == 0 &&
        superblock_equal(&transaction.superblock, &commit->view->superblock))
        return 0;
    return journal_commit(&commit->committer->journal, &transaction);
}

/* Commits one step whose displacements alone overrun the journal, and then switches to the root. */
static int commit_oversized(struct commit *commit, size_t step, const struct ref *root)
{
    CLEANUP(transaction_free) struct transaction transaction = {0};
    TRY(plan_steps(commit, step, step + 1, true, &transaction));
    transaction.superblock.loose = true;
    TRY(relocation_commit(&commit->committer->journal, &transaction));
    return commit_slice(commit, step + 1, step + 1, root);
}

/* Commits steps in as many slices as it takes. The last of them switches to the root. */
static int commit_slices(struct commit *commit, size_t first, size_t end, const struct ref *root)
{
    const struct ref old_root = commit->view->superblock.root;
    while (first < end) {
        size_t size = min_u64(commit->slice_max, end - first);
        const struct ref *next_root = first + size == end ? root : &old_root;
        int result = commit_slice(commit, first, first + size, next_root);
        if (result == -E2BIG && size > 1) {
            commit->slice_max = (size + 1) / 2;
            continue;
        }
        TRY(result == -E2BIG ? commit_oversized(commit, first, next_root) : result);
        first += size;
        commit->slice_max += commit->slice_max / 8 + 1;
    }
    return 0;
}

/* Returns 1 if the first steps, which are the additions, surely fit beside all that is stored. */
static int additions_fit(const struct commit *commit, size_t additions)
{
    uint64_t pages = commit->view->superblock.pages;
    uint64_t most = max_u64(commit->view->medium->geometry.capacity, pages);
    if (pages + commit->batch->pages <= most)
        return 1;
    for (size_t i = 0; i < additions; i++) {
        const struct change *change = commit->steps[i].change;
        uint64_t count;
        int result = view_count(commit->view, &change->ref, &count);
        TRY(result == -ERR_DAMAGED ? 0 : result);
        pages += count || !change->cipher.data ? 0 : object_pages(change->ref.length);
    }
    return pages <= most;
}

/* -ERR_OVERFULL if they do not. An exchange follows, in the midst of which no table could be
 * derived, so every one is looked at first. */
static int check_additions_fit(struct commit *commit, size_t additions)
{
    int fit = additions_fit(commit, additions);
    for (uint64_t group = 0; fit == 0 && group < commit->view->medium->geometry.groups; group++) {
        CLEANUP(table_drop_at) struct table *table = NULL;
        int result = view_table(commit->view, group, &table);
        TRY(result == -ERR_DAMAGED ? mend_table(commit, 0, group) : result);
    }
    return fit < 0 ? fit : fit ? 0 : -ERR_OVERFULL;
}

/* Every state on the way holds all that its root reaches: additions go in under the old root, and
 * releases under the new one. */
static int commit_split(struct commit *commit, const struct ref *root)
{
    qsort(commit->steps, commit->count, sizeof *commit->steps, compare_additions_first);
    size_t additions = 0;
    while (additions < commit->count && commit->steps[additions].change->net > 0)
        additions++;
    TRY(check_additions_fit(commit, additions));
    commit->slice_max = commit->count / 2 + 1;
    TRY(commit_slices(commit, 0, additions, root));
    if (additions == 0)
        TRY(commit_slice(commit, 0, 0, root));
    return commit_slices(commit, additions, commit->count, root);
}

int commit_batch(struct committer *committer, const struct batch *batch, const struct ref *root,
                 bool loose)
{
    AUTO_FREE struct step *steps = malloc((batch->changes.count + 1) * sizeof *steps);
    if (!steps)
        return -ENOMEM;
    struct commit commit = {committer, &committer->journal.view, batch, steps, .loose = loose};
    const struct geometry *geometry = &committer->journal.medium->geometry;
    for (const struct change *at = batch_next(batch, NULL); at; at = batch_next(batch, at))
        steps[commit.count++] = (struct step){object_home(geometry, &at->ref), at};
    qsort(steps, commit.count, sizeof *steps, compare_homes);
    int result = commit_slice(&commit, 0, commit.count, root);
    return result == -E2BIG ? commit_split(&commit, root) : result;
}
