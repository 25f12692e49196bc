/* Attributes, extended attributes and ACLs. The caller holds the volume's lock. */
#ifndef FS_VOLUME_CALLS_ATTRIBUTES_H
#define FS_VOLUME_CALLS_ATTRIBUTES_H

#include "fs/volume/inodes/inode.h"

/* attributes.c */

void inode_stat(const struct volume *volume, const struct inode *inode, struct stat *out);

/* xattr.c */

/* Appends an attribute's value to `value`, or returns -ENODATA. */
int xattr_get(struct volume *volume, const struct inode *inode, const char *name,
              struct buffer *value);
/* Sets an attribute or, for a NULL value, removes it if it is there. Marks nothing as dirty. */
int xattr_set(struct volume *volume, struct inode *inode, const char *name,
              const struct rbst_bytes *value);
/* The same, but leaves the inode alone, and puts the list that would result in `list`. */
int xattr_set_aside(struct volume *volume, struct inode *inode, const char *name,
                    const struct rbst_bytes *value, struct content *list);
/* The most pages that rewriting the inode's list takes, with this many more bytes in it. */
uint64_t xattr_list_pages(const struct volume *volume, const struct inode *inode, size_t more);

/* Changing a file's data or owner takes its capabilities away. The kernel sees to that, unless
 * attributes are hidden from it; then these give the pages that it takes, and do it. */
uint64_t capability_pages(const struct volume *volume, const struct inode *inode);
int capability_drop(struct volume *volume, struct inode *inode);

/* acl.c */

/* Gives a new inode the default ACL of its directory or, if there is none, applies the umask. */
int acl_inherit(struct volume *volume, struct inode *inode, const struct inode *directory,
                mode_t umask);
/* Sets the access or the default ACL. An access ACL sets the mode, and is kept only if it says more
 * than the mode can. */
int acl_set(struct volume *volume, struct inode *inode, const char *name, struct rbst_bytes acl);
/* Makes the attribute list that goes with new permissions and returns 1, or returns 0 if the inode
 * has no access ACL. Changes nothing. */
int acl_for_mode(struct volume *volume, struct inode *inode, mode_t mode, struct content *list);

#endif
