/* Turns the difference between old and new tables into pieces to erase and to write. */
#ifndef FS_STORE_PIECES_H
#define FS_STORE_PIECES_H

#include "fs/store/plan.h"

/* Adds its pieces to a transaction that has its tables. Fails as plan_slice does. */
int pieces_plan(struct view *view, struct slice *slice, struct transaction *transaction);

#endif
