/*
 * Going through a directory in byte order of names. Its stored tree may lack names that have been
 * added and have names that have been removed, so a listing merges it with the dentries in memory.
 * The caller holds the volume's lock.
 */
#ifndef FS_VOLUME_CALLS_LISTING_H
#define FS_VOLUME_CALLS_LISTING_H

#include "fs/volume/inodes/inode.h"

/* Loads every hard link at or below a directory, and appends its dentry to `links`. */
int listing_find_links(struct volume *volume, struct inode *directory, dentry_vector *links);

#endif
