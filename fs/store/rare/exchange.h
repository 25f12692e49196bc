/*
 * Commits a batch whose old and new objects do not fit side by side, as when a change at the bottom
 * of a very deep path rewrites most of a full store.
 *
 * Such new blocks differ little from the old ones. So the store first commits a log, which
 * holds them as deltas, under a superblock that names the log as its root. From then on the
 * commit can be finished from the image alone, and old blocks are exchanged for new ones a few at a
 * time.
 */
#ifndef FS_STORE_RARE_EXCHANGE_H
#define FS_STORE_RARE_EXCHANGE_H

#include "fs/store/commit.h"

/* As commit_batch, for a batch that it refused with -ERR_OVERFULL. -ENOSPC, before any write, if
 * even the log does not fit. */
int exchange_commit(struct committer *committer, const struct batch *batch, const struct ref *root,
                    bool loose);

/* Whether a superblock's root may be a log. That of a volume is never a data object. */
static inline bool exchange_may_be_pending(const struct superblock *superblock)
{
    return superblock->loose && superblock->root.kind == OBJECT_DATA;
}

/* Carries out the log that is the view's root, and leaves the store loose under the root that it
 * names. -ERR_DAMAGED if there is no whole log. */
int exchange_resume(struct committer *committer);

#endif
