/* Makes a volume's contents those of a file tree, by changing only what differs. */
#ifndef FS_TRANSFER_MIRROR_H
#define FS_TRANSFER_MIRROR_H

#include "fs/transfer/file_tree.h"

struct mirror_options {
    const struct geometry *geometry; /* the volume's */
    const struct progress *progress;
    const char *task;
    uint64_t bytes; /* of data in the tree, or 0 if unknown */
};

/* On the way the volume holds some of both its old contents and the new, so it can fill even though
 * the tree would fit. The root directory's own attributes change last. */
int mirror_tree(struct file_tree *tree, struct volume *volume, const struct mirror_options *options,
                struct cause *cause);

/* Removes every name. */
int mirror_nothing(struct volume *volume);

#endif
