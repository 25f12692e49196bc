#include "fs/transfer/tree/plain_file.h"

#include "fs/transfer/tree/xattrs.h"

#include <string.h>

/* An ACL is a version, and then a tag, permissions and an id for each entry. */
enum { ACL_HEAD_BYTES = 4, ACL_ENTRY_BYTES = 8, ACL_PERMISSIONS_AT = 2, ACL_TAG_OWN_GROUP = 4 };

unsigned plain_file_surplus(const struct tree_file *file)
{
    const struct stat *stat = &file->stat;
    return (file->has_time ? KEEP_TIMES : 0) | (stat->st_uid || stat->st_gid ? KEEP_OWNERS : 0) |
           (stat->st_mode != plain_mode(stat->st_mode) ? KEEP_MODES : 0) |
           (file->xattrs.size ? KEEP_XATTRS : 0);
}

/* With an ACL, the group's bits in a mode are a limit on all entries. Without it they are what the
 * file's group may do. */
static mode_t mode_without_acl(mode_t mode, struct rbst_bytes acl)
{
    const uint8_t *bytes = acl.data;
    for (size_t at = ACL_HEAD_BYTES; at + ACL_ENTRY_BYTES <= acl.size; at += ACL_ENTRY_BYTES) {
        if (bytes[at] == ACL_TAG_OWN_GROUP)
            mode &= ~(mode_t)S_IRWXG | (mode_t)bytes[at + ACL_PERMISSIONS_AT] << 3;
    }
    return mode;
}

static void drop_xattrs(struct tree_file *file, unsigned keep)
{
    size_t kept = 0;
    struct xattr xattr;
    struct reader list = xattr_reader(&file->xattrs);
    for (const uint8_t *start = list.data; xattr_take(&list, &xattr); start = list.data) {
        if (strcmp(xattr.name, ACL_ACCESS) == 0)
            file->stat.st_mode = mode_without_acl(file->stat.st_mode, xattr.value);
        if (!(keep & KEEP_XATTRS) || xattr_is_acl(xattr.name))
            continue;
        memmove(file->xattrs.data + kept, start, (size_t)(list.data - start));
        kept += (size_t)(list.data - start);
    }
    file->xattrs.size = kept;
}

void plain_file_make(struct tree_file *file, unsigned keep)
{
    struct stat *stat = &file->stat;
    if (!S_ISDIR(stat->st_mode))
        stat->st_nlink = 1;
    if (!(keep & KEEP_TIMES))
        file->has_time = false;
    if (!keeps_acls(keep))
        drop_xattrs(file, keep);
    if (!(keep & KEEP_OWNERS)) {
        /* A program that ran as its owner must not come to run as root. */
        if (!S_ISDIR(stat->st_mode))
            stat->st_mode &= ~(mode_t)((stat->st_uid ? S_ISUID : 0) | (stat->st_gid ? S_ISGID : 0));
        stat->st_uid = stat->st_gid = 0;
    }
    if (!(keep & KEEP_MODES))
        stat->st_mode = plain_mode(stat->st_mode);
}
