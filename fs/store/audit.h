/* Earns trust in the tables by a walk from the root, where no table tree vouches for them. */
#ifndef FS_STORE_AUDIT_H
#define FS_STORE_AUDIT_H

#include "fs/journal/journal.h"
#include "fs/store/recount.h"

/*
 * Checks the tables, mends any that are lost or old, and gives the view its tree. Sound tables take
 * one walk, whatever their number.
 *
 * A walk cannot tell the counts if the store is loose, or if damage hides part of it. The tables
 * must then list all that was reached, and add up to the superblock's totals. -ERR_DAMAGED if not.
 */
int audit_tables(struct journal *journal, const struct recount *recount);

#endif
