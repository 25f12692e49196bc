/*
 * Makes lost tables again. Placement is a function of the objects, so a table follows from a
 * recount. No page of a group is written, and a table is committed only once it is proved right.
 */
#ifndef FS_STORE_DERIVE_H
#define FS_STORE_DERIVE_H

#include "fs/journal/journal.h"
#include "fs/store/recount.h"

/* Mends one table, and any other that the same walks serve for. The proof is the tag in the view's
 * tree. -ERR_DAMAGED if this one is still lost. */
int derive_table(struct journal *journal, const struct recount *recount, uint64_t group);
/* Mends every table of a view that has no tree. The proof is that the recount makes the
 * superblock's totals, and that the objects lie where the new tables say. -ERR_DAMAGED without it.
 */
int derive_all_tables(struct journal *journal, const struct recount *recount);

#endif
