/*
 * Passes a number of uses down from some objects to all that they reach.
 *
 * Objects wait their turn in large batches, in which the uses of equal ones are added up. So a
 * shared subtree is walked once for all the uses that arrive together, not once for each.
 */
#ifndef FS_CENSUS_CASCADE_H
#define FS_CENSUS_CASCADE_H

#include "fs/census/census.h"

/* Is told that `*uses` arrive at an object, and may change how many go on to each of its refs. A
 * negative result ends the cascade. */
typedef int cascade_visit(void *context, const struct ref *ref, uint64_t *uses);

/* Leave the buffers zero. Memory is `batch` tallies for each level of the tree that is so wide. */
struct cascade {
    struct store *store;
    const struct geometry *geometry;
    size_t batch;
    cascade_visit *visit;
    void *context;
    bool skip_damage; /* an object that cannot be read then has no refs, and is no error */

    struct buffer arrived; /* of struct tally, not yet added up */
    struct buffer stack;   /* of struct tally */
    struct buffer refs;
};

/* Starts uses at an object. They may get no further until cascade_finish. */
int cascade_add(struct cascade *cascade, const struct ref *ref, uint64_t uses);
int cascade_finish(struct cascade *cascade);
void cascade_free(struct cascade *cascade);

#endif
