#include "fs/store/commit.h"

#include "fs/store/plan.h"

#include <errno.h>

struct commit {
    struct journal *journal;
    const struct batch *batch;
    struct step *steps;
    size_t count;
    bool loose;       /* how it is to end: as asked, or because a change was skipped */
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
        (((const struct step *)a)->change->net < 0) - (((const struct step *)b)->change->net < 0);
    return order ? order : compare_homes(a, b);
}

/* Commits the steps from `first` up to `end` as one transaction, or returns -E2BIG. */
static int commit_slice(struct commit *commit, size_t first, size_t end, const struct ref *root)
{
    struct view *view = &commit->journal->view;
    struct slice slice = {commit->batch, commit->steps + first, end - first};
    CLEANUP(transaction_free) struct transaction transaction = {0};
    TRY(plan_slice(view, &slice, &transaction));
    commit->loose |= transaction.superblock.loose;
    transaction.superblock.root = *root;
    transaction.superblock.loose = commit->loose || end < commit->count;
    if (transaction.tables.size == 0 &&
        superblock_equal(&transaction.superblock, &view->superblock))
        return 0;
    return journal_commit(commit->journal, &transaction);
}

/* Commits steps in as many slices as it takes. The last of them switches to the root. */
static int commit_slices(struct commit *commit, size_t first, size_t end, const struct ref *root)
{
    const struct ref old_root = commit->journal->view.superblock.root;
    while (first < end) {
        size_t size = min_u64(commit->slice_max, end - first);
        int result =
            commit_slice(commit, first, first + size, first + size == end ? root : &old_root);
        if (result == -E2BIG && size == 1)
            return -ENOSPC;
        if (result == -E2BIG) {
            commit->slice_max = (size + 1) / 2;
            continue;
        }
        TRY(result);
        first += size;
        commit->slice_max += commit->slice_max / 8 + 1;
    }
    return 0;
}

/* Every state on the way holds all that its root reaches: additions go in under the old root, and
 * releases under the new one. */
static int commit_split(struct commit *commit, const struct ref *root)
{
    qsort(commit->steps, commit->count, sizeof *commit->steps, compare_additions_first);
    size_t additions = 0;
    while (additions < commit->count && commit->steps[additions].change->net > 0)
        additions++;
    commit->slice_max = commit->count / 2 + 1;
    TRY(commit_slices(commit, 0, additions, root));
    if (additions == 0)
        TRY(commit_slice(commit, 0, 0, root));
    return commit_slices(commit, additions, commit->count, root);
}

int commit_batch(struct journal *journal, const struct batch *batch, const struct ref *root,
                 bool loose)
{
    AUTO_FREE struct step *steps = malloc((batch->changes.count + 1) * sizeof *steps);
    if (!steps)
        return -ENOMEM;
    struct commit commit = {journal, batch, steps, .loose = loose};
    for (struct hash_link *at = hash_next(&batch->changes, NULL); at;
         at = hash_next(&batch->changes, at)) {
        const struct change *change = CONTAINER_OF(at, struct change, link);
        steps[commit.count++] =
            (struct step){object_home(&journal->medium->geometry, &change->ref), change};
    }
    qsort(steps, commit.count, sizeof *steps, compare_homes);
    int result = commit_slice(&commit, 0, commit.count, root);
    return result == -E2BIG ? commit_split(&commit, root) : result;
}
