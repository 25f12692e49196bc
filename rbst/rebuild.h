/* The partial rebuild. */
#ifndef RBST_REBUILD_H
#define RBST_REBUILD_H

#include "rbst/node.h"

/* Saves the blocks of the new tree that the old one lacks, and retires those that it no longer
 * needs. The weight of *tree is as a block would record it. */
int rbst_rebuild(struct update *update, struct link *root, struct insertions insertions,
                 struct rbst_tree *tree);

#endif
