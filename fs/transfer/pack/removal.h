/* Removing a name from a volume, with all that is below it. */
#ifndef FS_TRANSFER_PACK_REMOVAL_H
#define FS_TRANSFER_PACK_REMOVAL_H

#include "fs/volume/volume.h"

int remove_tree(struct volume *volume, struct inode *directory, const char *name);
/* Leaves the directory itself. */
int remove_contents(struct volume *volume, struct inode *directory);

#endif
