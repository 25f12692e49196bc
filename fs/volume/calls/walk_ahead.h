/* Reading ahead for a caller that walks a whole read-only volume, depth first and in byte order. */
#ifndef FS_VOLUME_CALLS_WALK_AHEAD_H
#define FS_VOLUME_CALLS_WALK_AHEAD_H

#include "fs/volume/volume.h"

/* Asks for the first objects of what comes next in such a walk, from a name of a directory on. It
 * never waits: a directory whose block has yet to arrive is looked into by a later call. Does
 * nothing in a volume that is writable, or has no background threads. */
void volume_walk_ahead(struct volume *volume, struct inode *directory, const char *from);

#endif
