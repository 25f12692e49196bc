/* Derives a store's tables from the objects that its root reaches, and mends those that differ. */
#ifndef FS_STORE_DERIVE_H
#define FS_STORE_DERIVE_H

#include "fs/journal/journal.h"
#include "fs/store/store.h"

struct derive_limits {
    uint64_t refs;  /* uses of objects, each of which takes memory */
    uint64_t reads; /* of those, the ones that are not data */
};

enum derive_verdict { TABLES_SOUND, TABLES_MENDED, TABLES_IN_DOUBT };

/* Returns a verdict, or the error of a write. If the store is loose, or some object cannot be read,
 * the tables cannot be derived: they then count as sound if they list all that was reached, and add
 * up to the superblock's totals. Past a limit they stay in doubt. */
int derive_tables(struct journal *journal, store_references *references,
                  struct derive_limits limits);

#endif
