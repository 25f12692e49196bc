/* POSIX ACLs, which a volume holds as extended attributes and a tar as text. */
#ifndef FS_TRANSFER_ARCHIVE_TAR_ACL_H
#define FS_TRANSFER_ARCHIVE_TAR_ACL_H

#include "fs/transfer/tree/xattrs.h"

/*
 * Leaves a member's ACLs in its list of attributes as Linux would store them, and brings its mode
 * into line. Either text may be NULL, and an attribute that is in the list already wins over it.
 * Refuses with -EINVAL and a cause.
 */
int acl_import(const char *access_text, const char *default_text, struct buffer *xattrs,
               mode_t *mode, struct cause *cause);

/* Appends the pax records of a file's ACLs, and narrows its mode for the readers that ignore them:
 * it then gives nobody more than the access ACL does. */
int acl_export(const struct buffer *xattrs, mode_t *mode, struct buffer *records);

#endif
