/* Binds librbst to a volume: blocks are objects, and priorities are keyed hashes. */
#ifndef FS_VOLUME_NAMES_TREE_H
#define FS_VOLUME_NAMES_TREE_H

#include "fs/volume/state.h"

#include <string.h>

/* Sets up volume->directories and volume->link_tree, and volume->priorities to be freed. */
int trees_bind(struct volume *volume);

/* Since a ref names content, equal trees have the same entries, whichever directories hold them. */
static inline bool tree_equal(const struct rbst_tree *a, const struct rbst_tree *b)
{
    return a->weight == b->weight && memcmp(a->ref, b->ref, REF_SIZE) == 0;
}

#endif
