/* What making a volume's contents those of a file tree would destroy. Nothing is changed. */
#ifndef FS_TRANSFER_PACK_PREVIEW_H
#define FS_TRANSFER_PACK_PREVIEW_H

#include "fs/transfer/tree/file_tree.h"

enum loss_kind {
    LOSS_DELETED,    /* the source lacks the name, or has another type of file there */
    LOSS_OVERWRITTEN /* the source has other bytes, or another target, there */
};

struct preview {
    /* If set, is given each path that would be lost, a directory after what it holds. Only then are
     * files read and compared. */
    void (*show)(void *context, enum loss_kind kind, const char *path);
    void *context;

    uint64_t names; /* in the volume */
    uint64_t deleted;
    uint64_t deleted_bytes; /* the sizes of the regular files among them */
    uint64_t overwritten;
};

int preview_losses(struct volume *volume, struct file_tree *source, struct preview *preview,
                   struct cause *cause);

/* Adds a name of a volume tree's current directory, and all that is below it, to the deleted.
 * `path` is what to show for it. */
int preview_deletion(struct volume *volume, struct file_tree *tree, const char *name,
                     const char *path, struct preview *preview);

#endif
