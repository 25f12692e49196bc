/* Rewrites damaged or misshapen contents as the canonical form of what can be read of them. */
#ifndef FS_REPAIR_SALVAGE_H
#define FS_REPAIR_SALVAGE_H

#include "fs/repair/orphans.h"
#include "fs/repair/repair.h"

/* Puts the new objects in the open batch of a writable source, and names the new root object.
 * `verified` is of the image as it is now. Returns 1 if anything was given up, or else 0 or a
 * negative errno. It holds in memory all hard links, the directories on one path, and every object
 * that it makes. */
int salvage_contents(struct source *source, const struct verification *verified,
                     const struct orphans *orphans, const struct repair_options *options,
                     struct ref *root);

#endif
