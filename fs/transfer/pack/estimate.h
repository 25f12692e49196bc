/* A first pass over a file tree, which finds what would stop a pack while nothing has been changed.
 */
#ifndef FS_TRANSFER_PACK_ESTIMATE_H
#define FS_TRANSFER_PACK_ESTIMATE_H

#include "fs/transfer/tree/file_tree.h"

struct estimate_options {
    const struct geometry *geometry;
    const struct stat *image; /* a host file that the tree must not hold */
    const struct progress *progress;
};

struct estimate {
    uint64_t names;
    uint64_t link_keys;
    uint64_t bytes; /* of data to be read */
    uint64_t pages; /* more than the volume will need; far more if data repeats or is zero */
};

/* Opens every file, but reads no data. */
int estimate_tree(struct file_tree *tree, const struct estimate_options *options,
                  struct estimate *estimate, struct cause *cause);

#endif
