/* Removing a name, in two halves: all that can fail, and then the change. */
#ifndef FS_VOLUME_NAMES_NAMES_H
#define FS_VOLUME_NAMES_NAMES_H

#include "fs/volume/inode.h"

#include <string.h>

static inline struct rbst_bytes text_bytes(const char *text)
{
    return (struct rbst_bytes){(const uint8_t *)text, strlen(text)};
}

/* Fails unless the name is that of an empty directory or, if not `directory`, of any other file. */
int name_prepare_removal(struct volume *volume, struct dentry *dentry, bool directory);
void name_remove(struct volume *volume, struct dentry *dentry);

#endif
