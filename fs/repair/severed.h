/* The subtrees that a damaged block has cut off from the root. */
#ifndef FS_REPAIR_SEVERED_H
#define FS_REPAIR_SEVERED_H

#include "fs/reader/source.h"

struct severed {
    struct buffer directories; /* struct rbst_tree, as is `links` */
    struct buffer links;
    /* Set if the weights show that all of `directories` are sections of one damaged directory. */
    bool homed;
    struct path_id home;
};

/* Finds the subtrees among the unreachable nodes in `refs`, a buffer of struct ref that it sorts.
 */
int severed_find(struct severed *severed, struct source *source, struct buffer *refs);
void severed_free(struct severed *severed);

static inline const struct rbst_tree *tree_at(const struct buffer *trees, size_t index)
{
    const struct rbst_tree *all = (const struct rbst_tree *)trees->data;
    return index < trees->size / sizeof *all ? &all[index] : NULL;
}

#endif
