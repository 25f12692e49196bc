/*
 * The state of one update, shared by its parts:
 *
 *   update.c   surveys which changes meet a key, and runs the rest
 *   rebuild.c  writes the new tree from the top down, keeping every subtree that it can
 *   section.c  finds where the keys of a new section lie in the old tree
 *   top.c      answers the rebuild's questions about the old tree: the paper's `top` scans
 *   node.c     loads old blocks, applies removals and new values, and caches within the budget
 *   turnover.c   saves new blocks, and in the end drops either the old ones or those
 */
#ifndef RBST_UPDATE_H
#define RBST_UPDATE_H

#include "rbst/block.h"
#include "rbst/turnover.h"

/* What the survey found for a change. HELD + d means that a block at depth d has to change. */
enum { FATE_ABSENT, FATE_UNCHANGED, FATE_HELD };

struct insertion {
    const struct rbst_entry *entry;
    uint64_t priority;
};

/* Insertions in key order. */
struct insertions {
    struct insertion *at;
    size_t count;
};

struct update {
    const struct rbst *rbst;
    const struct rbst_change *changes;
    uint32_t *fates; /* one for each change */
    bool surveyed;
    bool unranked;           /* the result is one block, so priorities do not matter */
    size_t budget, resident; /* bytes of old blocks that may be, and that are, in memory */
    struct turnover turnover;
};

static inline uint64_t update_priority(const struct update *update, struct rbst_bytes key)
{
    return update->unranked ? 0 : update->rbst->store->priority(update->rbst->context, key);
}

#endif
