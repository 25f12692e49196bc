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
    bool unbounded;            /* plan it even if the journal could not hold it */
    const struct buffer *shut; /* uint64_t: groups to go round, as if they were full */
    bool wary;        /* a table may be old, so pages that differ from it prove no damage */
    bool knows_uses;  /* as in store_options */
    uint64_t doubted; /* set with -EUCLEAN: the group in question */
};

/*
 * Makes the transaction that applies a slice to the view. It keeps the root, and is loose just if
 * it had to skip a change or go round a shut group. Pieces bound for free pages are PIECE_DIRECT. A
 * piece of an object that is stored already has its source set, whether or not it has data too.
 *
 * -ENOSPC if the objects would not fit the store, -E2BIG as soon as it is plain that the tables
 * would not fit the journal, -EUCLEAN for a table that cannot be read or is in doubt, and
 * -EBADMSG if too many groups are shut. The transaction starts as all zero, and is to be freed
 * whatever the result.
 */
int plan_slice(struct view *view, struct slice *slice, struct transaction *transaction);

#endif
