/*
 * Tells, in fixed memory, which objects may have a count that differs from their uses.
 *
 * An object belongs to a few cells, chosen by its ref. Its count times a hash of the ref is added
 * to each, and its uses are taken away in the same manner. An object whose two agree leaves no
 * trace, so a cell that ends at zero clears all of its objects. Labels are keyed hashes, so
 * differences cancel only by a chance of about 2^-64.
 */
#ifndef FS_SWEEP_SUSPECTS_H
#define FS_SWEEP_SUSPECTS_H

#include "fs/format/ref.h"

/* All zero suspects every object. */
struct suspects {
    uint64_t *cells;
    size_t count;
};

/* Starts afresh, with nothing suspected. */
int suspects_restart(struct suspects *suspects, size_t bytes);
void suspects_free(struct suspects *suspects);

void suspects_add(struct suspects *suspects, const struct ref *ref, uint64_t uses, uint64_t stored);
/* True for each object whose uses and count differ, and by chance for a few others. */
bool suspects_include(const struct suspects *suspects, const struct ref *ref);

#endif
