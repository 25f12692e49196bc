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
    bool unbounded; /* plan it even if the journal could not hold it */

    /* Set by plan_slice. */
    change_vector put_again; /* objects that are stored, stay, and have their bytes in the batch */
    uint64_t lost_group;     /* with -ERR_DAMAGED */
};

/*
 * Makes the transaction that applies a slice to the view. It keeps the root, and is loose just if
 * it had to skip a change. Pieces bound for free pages are PIECE_DIRECT. A piece of an object that
 * is stored already has its source set, whether or not it has data too.
 *
 * -ENOSPC if the objects would not fit the store, -E2BIG as soon as it is plain that the tables
 * would not fit the journal, and -ERR_DAMAGED if a table is lost. The transaction starts as all
 * zero, and it and `put_again` are to be freed whatever the result.
 */
int plan_slice(struct view *view, struct slice *slice, struct transaction *transaction);

#endif
