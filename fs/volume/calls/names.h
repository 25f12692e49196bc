/* Making and removing names, in two halves: all that can fail, and then the change. */
#ifndef FS_VOLUME_CALLS_NAMES_H
#define FS_VOLUME_CALLS_NAMES_H

#include "fs/volume/inodes/inode.h"

#include <string.h>

static inline struct rbst_bytes text_bytes(const char *text)
{
    return (struct rbst_bytes){(const uint8_t *)text, strlen(text)};
}

/* Marks a name, and its directory's record, as about to change. */
void name_mark(struct volume *volume, struct dentry *dentry);

/* Makes the inode for a name, or for none if `dentry` is NULL. It goes when the attempt ends,
 * unless name_give comes first. */
int name_prepare_file(struct volume *volume, struct inode *directory, const struct dentry *dentry,
                      const struct new_file *file, struct inode **inode);
void name_give(struct volume *volume, struct dentry *dentry, struct inode *inode);

/* Fails unless the name is that of an empty directory or, if not `directory`, of any other file.
 * Marks all that its removal changes. */
int name_prepare_removal(struct volume *volume, struct dentry *dentry, bool directory);
void name_remove(struct volume *volume, struct dentry *dentry);

#endif
