/* Cuts the power after every write of one commit, and again during recovery. */
#ifndef TESTS_SUPPORT_OUTAGE_H
#define TESTS_SUPPORT_OUTAGE_H

#include "tests/support/model.h"

/* Makes the changes that lead from one model to the next, in a store's open batch. */
typedef void outage_change(struct model *model, struct store *store);

/*
 * Commits a change to a medium that is at rest, and leaves both it and the model changed. Every
 * state that a cut leaves must hold the old model or the new, read-only as well, and must come to
 * that model's image once its surplus is released. Returns how many states had no root of either
 * model at first.
 */
unsigned outage_commit(struct medium *medium, struct model *model, outage_change *change);

#endif
