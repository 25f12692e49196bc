/*
 * Carries out a change whose displacements do not fit the journal, a few pages at a time.
 *
 * The edits are first written down, as a redo log, in free pages. The superblock then stops naming
 * a root, and says instead where the log is and how much of it is done. Each transaction makes the
 * next edits and counts them, so that after a crash the work goes on from where it stopped.
 */
#ifndef FS_STORE_RARE_RELOCATION_H
#define FS_STORE_RARE_RELOCATION_H

#include "fs/journal/journal.h"

/* Applies a transaction from plan_slice, of any size, which keeps the root and is loose. -ENOSPC,
 * before any write, if there are too few free pages for the log. */
int relocation_commit(struct journal *journal, const struct transaction *transaction);

/* Whether a superblock is that of a relocation in progress. */
bool relocation_is_pending(const struct superblock *superblock);
/* Finishes the view's relocation, or undoes it if the log was never whole. -ERR_DAMAGED if the
 * log is damaged. */
int relocation_resume(struct journal *journal);

/* Whether the free pages of a full store leave room for a log, or the journal makes one
 * needless. */
int relocation_check_geometry(const struct geometry *geometry, struct cause *cause);

#endif
