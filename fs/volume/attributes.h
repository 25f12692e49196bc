/* Attributes, extended attributes and ACLs. The caller holds the volume's lock. */
#ifndef FS_VOLUME_ATTRIBUTES_H
#define FS_VOLUME_ATTRIBUTES_H

#include "fs/volume/inode.h"

/* attributes.c */

void inode_stat(const struct volume *volume, const struct inode *inode, struct stat *out);

/* xattr.c */

/* Appends an attribute's value to `value`, or returns -ENODATA. */
int xattr_get(struct volume *volume, const struct inode *inode, const char *name,
              struct buffer *value);
/* Sets an attribute or, for a NULL value, removes it if it is there. Marks nothing as dirty. */
int xattr_set(struct volume *volume, struct inode *inode, const char *name,
              const struct rbst_bytes *value);

/* acl.c */

/* Gives a new inode the default ACL of its directory or, if there is none, applies the umask. */
int acl_inherit(struct volume *volume, struct inode *inode, const struct inode *directory,
                mode_t umask);
/* Sets the access or the default ACL. An access ACL sets the mode, and is kept only if it says more
 * than the mode can. */
int acl_set(struct volume *volume, struct inode *inode, const char *name, struct rbst_bytes acl);
/* Sets the permissions, in the mode and in any access ACL. */
int acl_chmod(struct volume *volume, struct inode *inode, mode_t mode);

#endif
