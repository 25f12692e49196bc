/*
 * Works out, one group after another, which objects each group should hold.
 *
 * The objects are those that the root reaches, and any others that a table lists and that can be
 * read, or that damage took along with what reached them. Those others are faults in themselves,
 * but leaving them out would make their neighbours look misplaced, and would hide what lies below a
 * damaged block.
 */
#ifndef FS_VERIFY_PLACER_H
#define FS_VERIFY_PLACER_H

#include "fs/verify/contents.h"

/* Set `source` and the refcounts' geometry and limit, and leave the rest zero. */
struct placer {
    struct source *source;
    struct refcounts refcounts;
    bool without_unreached; /* may be set too; see verify_options */

    struct inventory inventory;
    bool suspect;     /* the walk met problems */
    bool missed_some; /* many refcounts take several walks, and one was not complete */
    bool lost_table;
    bool tables_add_up; /* to the superblock's totals */

    /* In placement order. */
    refcount_vector kept;   /* those that the latest group holds */
    refcount_vector passed; /* those that found no room in it, and try the next */
    refcount_vector spare;

    size_t next; /* the first refcount that has not been placed */
};

/* Whether there may be objects that neither the walk nor a table could name. They would move
 * others, so nothing can then be said of what belongs in a group. */
static inline bool placer_is_guessing(const struct placer *placer)
{
    return placer->lost_table && placer->missed_some;
}

/* Finds what overflows from the last group into the first. -ERR_OVERFULL if the objects cannot all
 * fit. */
int placer_start(struct placer *placer);
/* Sets `kept` and `passed`. Takes the groups in order, from 0. */
int placer_fill(struct placer *placer, uint64_t group);
void placer_free(struct placer *placer);

#endif
