/* Turns a batch into one transaction, or into several if the journal is too small for that. */
#ifndef FS_STORE_COMMIT_H
#define FS_STORE_COMMIT_H

#include "fs/store/batch.h"
#include "fs/store/trust.h"

/* What the committing thread keeps from one commit to the next. */
struct committer {
    struct journal journal;
    struct trust trust;
    struct pool *pool;
    /* Some change was skipped, or went round a shut group. Commits end loose until this is cleared.
     */
    bool inexact;
};

/* Makes a batch durable, with this root. -EOVERFLOW, before any change, if it has to be split and
 * its additions do not fit before its releases. After -ENOSPC the device is consistent, as after a
 * crash. */
int commit_batch(struct committer *committer, const struct batch *batch, const struct ref *root,
                 bool loose);

#endif
