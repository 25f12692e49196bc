/*
 * Adding files to a volume, as import.h would store them, but deleting nothing: directories merge,
 * and other files take the place of those with their names, each in one step.
 */
#ifndef FS_TRANSFER_PACK_MERGE_H
#define FS_TRANSFER_PACK_MERGE_H

#include "fs/library/location.h"
#include "fs/transfer/pack/import.h"

/* Changes nothing. -EISDIR or -ENOTDIR if only one of the two has a directory at some path. */
int merge_check(struct file_tree *source, const struct location *at, struct cause *cause);
/* The source's top directory becomes the one at the location, which is made if need be. */
int merge_tree(struct file_tree *source, const struct location *at,
               const struct import_options *options, struct cause *cause);
/* Stores just the source's open regular file. A failure changes nothing. */
int merge_open_file(struct file_tree *source, const struct location *at,
                    const struct import_options *options);

#endif
