/*
 * Putting an object that is stored already changes at most its count, so the commit would write
 * none of its pages. But that is just how a damaged file is restored from a backup, and a new copy
 * must not inherit damage either. So the stored pages are looked at.
 */
#ifndef FS_STORE_HEAL_H
#define FS_STORE_HEAL_H

#include "fs/journal/journal.h"
#include "fs/store/batch.h"

/* Rewrites each page of these stored objects that differs from the change's ciphertext. */
int heal_objects(struct journal *journal, const change_vector *objects);

#endif
