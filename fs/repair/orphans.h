/* The subtrees that a damaged block has cut off from the root. */
#ifndef FS_REPAIR_ORPHANS_H
#define FS_REPAIR_ORPHANS_H

#include "fs/reader/source.h"

struct orphans {
    struct buffer directories; /* struct rbst_tree, as is `links` */
    struct buffer links;
    /* Set if the weights show that all of `directories` are sections of one damaged directory. */
    bool homed;
    struct path_id home;
};

/* Finds the subtrees among the unreachable nodes in `refs`, a buffer of struct ref that it sorts.
 */
int orphans_find(struct orphans *orphans, struct source *source, struct buffer *refs);
void orphans_free(struct orphans *orphans);

static inline const struct rbst_tree *tree_at(const struct buffer *trees, size_t index)
{
    const struct rbst_tree *all = (const struct rbst_tree *)trees->data;
    return index < trees->size / sizeof *all ? &all[index] : NULL;
}

#endif
