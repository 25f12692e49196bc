/* Turns the overlay into objects in the store's open batch. A failure leaves the overlay right. */
#ifndef FS_VOLUME_COMMIT_SNAPSHOT_H
#define FS_VOLUME_COMMIT_SNAPSHOT_H

#include "fs/volume/inode.h"

/* Brings the stored trees of a directory, and of those below it, up to date. */
int snapshot_directory(struct volume *volume, struct inode *directory);

/* Stores everything, and makes volume->root_ref the root of it. */
int snapshot_volume(struct volume *volume);

/* Whether, after a snapshot, deleted files that are still open hold any objects. */
bool snapshot_has_orphans(const struct volume *volume);

#endif
