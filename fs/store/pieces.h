/* Turns the difference between old and new tables into pieces to erase and to write. */
#ifndef FS_STORE_PIECES_H
#define FS_STORE_PIECES_H

#include "fs/journal/view.h"
#include "fs/store/batch.h"

/* Adds its pieces to a transaction that has its tables. The batch has the bytes of new objects. */
int pieces_plan(struct view *view, const struct batch *batch, struct transaction *transaction);

#endif
