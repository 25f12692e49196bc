#include "fs/sweep/suspects.h"

#include "fs/util/hash.h"

#include <errno.h>
#include <stdlib.h>

enum { CELLS_PER_OBJECT = 4 };

int suspects_restart(struct suspects *suspects, size_t bytes)
{
    free(suspects->cells);
    suspects->count = 1 + bytes / sizeof *suspects->cells;
    suspects->cells = calloc(suspects->count, sizeof *suspects->cells);
    return suspects->cells ? 0 : -ENOMEM;
}

void suspects_free(struct suspects *suspects)
{
    free(suspects->cells);
}

/* The nth of several unrelated hashes of a ref. */
static uint64_t nth_hash(const struct ref *ref, uint64_t n)
{
    return hash_bytes(n << 32 | (uint64_t)ref->kind << 24 | ref->length, ref->label, LABEL_SIZE);
}

void suspects_add(struct suspects *suspects, const struct ref *ref, uint64_t uses, uint64_t stored)
{
    /* The factor is odd, so that no difference can multiply to zero. */
    uint64_t term = (stored - uses) * (nth_hash(ref, CELLS_PER_OBJECT) | 1);
    for (unsigned n = 0; n < CELLS_PER_OBJECT; n++)
        suspects->cells[nth_hash(ref, n) % suspects->count] += term;
}

bool suspects_include(const struct suspects *suspects, const struct ref *ref)
{
    for (unsigned n = 0; suspects->cells && n < CELLS_PER_OBJECT; n++) {
        if (!suspects->cells[nth_hash(ref, n) % suspects->count])
            return false;
    }
    return true;
}
