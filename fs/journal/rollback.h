/* Tells the frames of a crash from old ones that were put back on the state that they followed. */
#ifndef FS_JOURNAL_ROLLBACK_H
#define FS_JOURNAL_ROLLBACK_H

#include "fs/journal/journal.h"

/* Sets `stale` if the direct pieces of a replayed chain were evidently never written to this image:
 * where they should be, it still has filler or the objects of its own tables. A piece that is
 * merely damaged is no such evidence. A chain with no live direct piece cannot be told from a
 * crash, and is whole in itself. */
int rollback_detect(struct journal *journal, bool *stale);

#endif
