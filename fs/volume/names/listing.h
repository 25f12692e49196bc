/* Going through a directory in byte order of names. The caller holds the volume's lock. */
#ifndef FS_VOLUME_NAMES_LISTING_H
#define FS_VOLUME_NAMES_LISTING_H

#include "fs/volume/inode.h"

/* Loads every hard link at or below a directory, and appends its struct dentry * to `links`. */
int listing_find_links(struct volume *volume, struct inode *directory, struct buffer *links);

#endif
