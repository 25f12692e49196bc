/* Turns a batch into one transaction, or into several if the journal is too small for that. */
#ifndef FS_STORE_COMMIT_H
#define FS_STORE_COMMIT_H

#include "fs/journal/journal.h"
#include "fs/store/recount.h"

/* What the committing thread keeps from one commit to the next. */
struct committer {
    struct journal journal;
    struct pool *pool;
    struct recount recount; /* for deriving a lost table, if it has a parser */
    bool inexact; /* some change was skipped, so commits end loose until this is cleared */
};

/* Makes a batch durable, with this root. -ERR_OVERFULL, before any change, if it has to be split
 * and its additions do not fit before its releases. -ERR_DAMAGED if it needs a table that is lost
 * and cannot be derived. After that or -ENOSPC the device is consistent, as after a crash. */
int commit_batch(struct committer *committer, const struct batch *batch, const struct ref *root,
                 bool loose);

#endif
