/* Binds librbst to a volume: blocks are objects, and priorities are keyed hashes. */
#ifndef FS_VOLUME_TREE_H
#define FS_VOLUME_TREE_H

#include "fs/volume/state.h"

/* Sets up volume->directories and volume->link_tree. */
void trees_bind(struct volume *volume);

#endif
