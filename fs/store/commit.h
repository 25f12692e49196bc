/* Turns a batch into one transaction, or into several if the journal is too small for that. */
#ifndef FS_STORE_COMMIT_H
#define FS_STORE_COMMIT_H

#include "fs/journal/journal.h"
#include "fs/store/batch.h"

/* Makes a batch durable, with this root. After -ENOSPC the device is consistent, as it would be
 * after a crash. */
int commit_batch(struct journal *journal, const struct batch *batch, const struct ref *root,
                 bool loose);

#endif
