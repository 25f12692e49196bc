/*
 * Writing a file's own bytes over it changes no count, so the commit would write nothing. That is
 * just how a damaged file is restored from a backup, and so the stored pages are looked at.
 */
#ifndef FS_STORE_HEAL_H
#define FS_STORE_HEAL_H

#include "fs/store/commit.h"

/* Rewrites the damaged pages of each stored object whose bytes the batch has, but whose count it
 * does not raise. pieces.c does the like for the others, within their commit. An object in a shut
 * group is stored afresh instead. */
int heal_batch(struct committer *committer, const struct batch *batch);

#endif
