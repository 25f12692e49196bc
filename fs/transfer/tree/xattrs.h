/* Attribute lists as a file tree yields them: the format's encoding, but in any order. */
#ifndef FS_TRANSFER_TREE_XATTRS_H
#define FS_TRANSFER_TREE_XATTRS_H

#include "fs/format/record.h"
#include "fs/volume/volume.h"

struct xattr {
    char name[NAME_BYTES_MAX + 1];
    struct rbst_bytes value;
};

static inline struct reader xattr_reader(const struct buffer *list)
{
    return (struct reader){.data = list->data, .left = list->size};
}

/* As xattrs_next, but with the name as a C string. */
bool xattr_take(struct reader *list, struct xattr *xattr);

bool xattrs_find(const struct buffer *list, const char *name, struct rbst_bytes *value);
/* Gives a name this value, which must lie outside the list, or with NULL removes it. */
int xattrs_put(struct buffer *list, const char *name, const struct rbst_bytes *value);

bool xattr_is_acl(const char *name);
/* Whether a copy takes the attribute along. As with cp, it leaves behind what describes the file's
 * place on its host rather than the file. */
bool xattr_is_portable(const char *name);

/* Appends an inode's attributes to a list. */
int xattrs_load(struct volume *volume, struct inode *inode, struct buffer *list);

/* Gives an inode exactly the attributes in a list, leaving alone those that it has already. */
int xattrs_store(struct volume *volume, struct inode *inode, const struct buffer *list);

#endif
