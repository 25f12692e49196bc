/* Works out from the objects themselves, with no table, what the committed counts must be. */
#ifndef FS_STORE_RECOUNT_H
#define FS_STORE_RECOUNT_H

#include "fs/refcount/propagation.h"
#include "fs/store/plan.h"

/* The counts are those of a walk from each of the roots, less the pending changes. So during a
 * commit, however far it has come, the roots are those that it is to end with. */
struct recount {
    struct object_source source;
    size_t memory; /* about so many bytes are used */
    const struct ref *roots;
    size_t root_count;
    const struct step *pending;
    size_t pending_count;
};

/* Shows each use to a visitor, in one walk. Returns 1 if damage hid some. */
int recount_walk(const struct recount *recount, propagation_visit *visit, void *context);
/* Fills the refcounts, in one walk, for as many groups from `first` on as fit in memory. A refcount
 * may have no uses. They start as all zero, and are to be freed whatever the result. */
int recount_range(const struct recount *recount, uint64_t first, struct refcounts *refcounts);

#endif
