/* Turns the difference between old and new tables into pieces to erase and to write. */
#ifndef FS_STORE_PIECES_H
#define FS_STORE_PIECES_H

#include "fs/journal/transaction.h"
#include "fs/store/batch.h"

/* Adds its pieces to a transaction that has its tables, old and new. */
int pieces_plan(const struct geometry *geometry, const struct batch *batch,
                struct transaction *transaction);

#endif
