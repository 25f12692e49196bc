/*
 * Recounting from the root, which erases what a crash has left unreachable.
 *
 * Counting every object afresh would take memory for each. But counts are all right exactly when
 * each is the sum of the counts of the objects that refer to it (and 1 for the root), and a crash
 * breaks that rule in few places: for a deleted file of any size, only at its top. So the sweep
 * looks for those places, and corrects what lies below them.
 *
 * To look, it reads the tables and each object that holds refs, once however often that is used.
 * It reads no file data. One such pass is enough if a refcount for each object fits in memory, and
 * otherwise two: the first keeps only sums, which tell the second which few objects to count. More
 * are needed only if the places themselves outnumber the refcounts that fit.
 */
#ifndef FS_SWEEP_SWEEP_H
#define FS_SWEEP_SWEEP_H

#include "fs/store/store.h"

/* Makes every count that of a walk from the store's root, erasing what it does not reach, and
 * clears the loose mark. Stays within about `memory` bytes, and may be interrupted at any point.
 * -ERR_DAMAGED, with nothing changed, if a table is damaged or the root leads to damage. */
int sweep_store(struct store *store, const struct geometry *geometry, size_t memory);

#endif
