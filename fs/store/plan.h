/* Works out what some changes of count do to the image. Reads, and changes nothing. */
#ifndef FS_STORE_PLAN_H
#define FS_STORE_PLAN_H

#include "fs/journal/view.h"
#include "fs/store/batch.h"

struct step {
    uint64_t home;
    const struct change *change;
};

/* Some of a batch's changes, in the order of their homes. */
struct slice {
    const struct batch *batch;
    const struct step *steps;
    size_t count;
};

/*
 * Makes the transaction that applies a slice to the view. It keeps the root, and is loose just if
 * it had to skip a change. Pieces bound for free pages are PIECE_DIRECT.
 *
 * -ENOSPC if the objects would not fit the store, and -E2BIG as soon as it is plain that the tables
 * would not fit the journal. The transaction starts as all zero, and is to be freed whatever the
 * result.
 */
int plan_slice(struct view *view, const struct slice *slice, struct transaction *transaction);

#endif
