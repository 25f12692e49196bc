/* Puts misplaced objects where they belong. One object's right pages may be another's only copy, so
 * the new pages go through the journal. */
#ifndef FS_REPAIR_MOVES_H
#define FS_REPAIR_MOVES_H

#include "fs/store/store.h"

/* All zero is none. It holds every page in memory. */
struct moves {
    struct buffer list;
};

/* Takes the pages of one group together. `arrives` says that the object is now in another group. */
int moves_add(struct moves *moves, uint64_t page, const uint8_t *data, bool arrives);
/* Writes them to a store at rest that is not open, and leaves it at rest. Its tables are left as
 * they are. -E2BIG if pages that must move together exceed the journal. */
int moves_apply(const struct moves *moves, const struct medium *medium, struct cause *cause);
void moves_free(struct moves *moves);

#endif
