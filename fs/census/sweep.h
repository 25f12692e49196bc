/* Recounting from the root, which erases what a crash has left unreachable. */
#ifndef FS_CENSUS_SWEEP_H
#define FS_CENSUS_SWEEP_H

#include "fs/store/store.h"

/* Makes every count that of a walk from the store's root, erasing what it does not reach, and
 * clears the loose mark. Works through ranges of groups to stay within about `memory` bytes.
 * -EBADMSG if the walk meets damage; nothing that it might reach is then erased. */
int sweep_store(struct store *store, const struct geometry *geometry, size_t memory);

#endif
