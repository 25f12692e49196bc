/*
 * Passes a number of uses down from some objects to all that they reach.
 *
 * Objects wait their turn in large batches, in which the uses of equal ones are added up. So a
 * shared subtree is walked once for all the uses that arrive together, not once for each.
 */
#ifndef FS_REFCOUNT_PROPAGATION_H
#define FS_REFCOUNT_PROPAGATION_H

#include "fs/format/object.h"
#include "fs/format/object_refs.h"
#include "fs/refcount/refcounts.h"

/* Where objects are read from, and how their refs are found. */
struct object_source {
    const struct geometry *geometry;
    object_parser *parse;
    void (*read)(void *store, struct object_read *reads, size_t count); /* as store_get_many */
    void *store;
};

/* Is told that `*uses` arrive at an object, and may change how many go on to each of its refs. A
 * negative result ends the propagation. */
typedef int propagation_visit(void *context, const struct ref *ref, uint64_t *uses);

/* Set the first four fields, and leave the rest zero. */
struct propagation {
    struct object_source source;
    size_t memory; /* about so many bytes are used */
    propagation_visit *visit;
    void *context;

    bool met_damage;         /* an object could not be read, and so passed nothing on */
    refcount_vector arrived; /* not yet added up */
    refcount_vector stack;
    ref_vector refs;
    uint8_t *pages;
};

/* Starts uses at an object. They may get no further until propagation_finish. */
int propagation_add(struct propagation *propagation, const struct ref *ref, uint64_t uses);
int propagation_finish(struct propagation *propagation);
void propagation_free(struct propagation *propagation);

#endif
