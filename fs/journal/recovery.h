/* Finds the committed state of a store, whether it was left at rest or not. */
#ifndef FS_JOURNAL_RECOVERY_H
#define FS_JOURNAL_RECOVERY_H

#include "fs/journal/journal.h"

/* Sets up the view of a new journal from the superblocks and the frames. Writes nothing. */
int recovery_load(struct journal *journal, struct cause *cause);
/* Brings a loaded store to rest. Writes nothing if it is already. */
int recovery_finish(struct journal *journal);

#endif
