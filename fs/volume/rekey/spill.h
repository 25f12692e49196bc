/*
 * An external sort of changes to the link tree. What does not fit in memory goes to the store in
 * sorted runs, as objects that no root reaches, and these are then merged. Needs no lock.
 */
#ifndef FS_VOLUME_REKEY_SPILL_H
#define FS_VOLUME_REKEY_SPILL_H

#include "fs/volume/tree/link_batch.h"

struct cached;

struct spill_run {
    size_t next; /* in the spill's `objects`, as is `end` */
    size_t end;
    struct cached *object; /* that is being read */
    struct reader rest;    /* of its bytes */
    struct rbst_change head;
};

/* All zero but for the edit, whose `put` stores the runs too. */
struct spill {
    struct tree_edit *edit;
    struct link_batch batch;       /* where the caller notes changes */
    ref_vector objects;            /* null once released */
    VECTOR(struct spill_run) runs; /* a heap by `head`, while they are merged */
    bool leaked;                   /* a release was lost */
};

/* To be called as changes are noted: stores the batch as a run, if it is large. */
int spill_if_full(struct spill *spill);
/* Makes all the changes to the edit's tree, in the order of their keys. */
int spill_apply(struct spill *spill);
/* Releases the objects that are left. */
void spill_free(struct spill *spill);

#endif
