/* Requests about attributes, extended attributes and free space. */
#include "fs/fuse/request.h"

#include "fs/format/record.h"
#include "fs/util/cleanup.h"

#include <errno.h>
#include <string.h>

static void on_getattr(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file)
{
    (void)file;
    struct stat stat;
    volume_stat(volume_of(request), inode_of(request, id), &stat);
    fuse_reply_attr(request, &stat, CACHE_SECONDS);
}

static void on_setattr(fuse_req_t request, fuse_ino_t id, struct stat *values, int given,
                       struct fuse_file_info *file)
{
    static const struct {
        int kernel;
        unsigned volume;
    } bits[] = {
        {FUSE_SET_ATTR_MODE, SET_MODE},   {FUSE_SET_ATTR_UID, SET_UID},
        {FUSE_SET_ATTR_GID, SET_GID},     {FUSE_SET_ATTR_SIZE, SET_SIZE},
        {FUSE_SET_ATTR_ATIME, SET_ATIME}, {FUSE_SET_ATTR_MTIME, SET_MTIME},
    };
    unsigned which = 0;
    for (size_t i = 0; i < sizeof bits / sizeof *bits; i++)
        which |= given & bits[i].kernel ? bits[i].volume : 0;
    if (given & FUSE_SET_ATTR_ATIME_NOW)
        values->st_atim.tv_nsec = UTIME_NOW;
    if (given & FUSE_SET_ATTR_MTIME_NOW)
        values->st_mtim.tv_nsec = UTIME_NOW;

    int result = volume_setattr(volume_of(request), inode_of(request, id), which, values);
    if (result < 0)
        reply_status(request, result);
    else
        on_getattr(request, id, file);
}

static void on_statfs(fuse_req_t request, fuse_ino_t id)
{
    (void)id;
    struct statvfs space;
    volume_statfs(volume_of(request), &space);
    fuse_reply_statfs(request, &space);
}

static void reply_sized(fuse_req_t request, ssize_t result, const char *bytes, size_t asked)
{
    if (result < 0)
        reply_status(request, result);
    else if (asked)
        fuse_reply_buf(request, bytes, (size_t)result);
    else
        fuse_reply_xattr(request, (size_t)result);
}

static bool has_prefix(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

/* The namespaces are those of ext4. The kernel decides who may use each. */
static int check_name(const char *name)
{
    if (has_prefix(name, "user.") || has_prefix(name, "trusted.") || has_prefix(name, "security."))
        return strchr(name, '.')[1] ? 0 : -EINVAL;
    return strcmp(name, ACL_ACCESS) == 0 || strcmp(name, ACL_DEFAULT) == 0 ? 0 : -EOPNOTSUPP;
}

static void on_getxattr(fuse_req_t request, fuse_ino_t id, const char *name, size_t size)
{
    char *value = reply_space(request, size);
    if (!value)
        return;
    ssize_t result = check_name(name);
    if (result == 0)
        result = volume_getxattr(volume_of(request), inode_of(request, id), name, value, size);
    reply_sized(request, result, value, size);
}

static ssize_t hide_trusted(char *list, ssize_t size)
{
    ssize_t kept = 0;
    for (ssize_t at = 0, length; at < size; at += length) {
        length = (ssize_t)strlen(list + at) + 1;
        if (!has_prefix(list + at, "trusted.")) {
            memmove(list + kept, list + at, (size_t)length);
            kept += length;
        }
    }
    return size < 0 ? size : kept;
}

static void on_listxattr(fuse_req_t request, fuse_ino_t id, size_t size)
{
    char *list = reply_space(request, XATTR_BYTES_MAX);
    if (!list)
        return;
    ssize_t result =
        volume_listxattr(volume_of(request), inode_of(request, id), list, XATTR_BYTES_MAX);
    if (fuse_req_ctx(request)->uid != 0)
        result = hide_trusted(list, result);
    reply_sized(request, size && result > (ssize_t)size ? -ERANGE : result, list, size);
}

static bool caller_may_keep_setgid(fuse_req_t request, gid_t group)
{
    const struct fuse_ctx *caller = fuse_req_ctx(request);
    if (caller->uid == 0 || caller->gid == group)
        return true;
    int most = fuse_req_getgroups(request, 0, NULL);
    AUTO_FREE gid_t *groups = most > 0 ? calloc((size_t)most, sizeof *groups) : NULL;
    int count = groups ? fuse_req_getgroups(request, most, groups) : 0;
    for (int i = 0; i < count && i < most; i++) {
        if (groups[i] == group)
            return true;
    }
    return false;
}

/* Setting an access ACL is a chmod, and so takes setgid from a caller outside the file's group. */
static int drop_setgid(fuse_req_t request, struct inode *inode)
{
    struct stat stat;
    volume_stat(volume_of(request), inode, &stat);
    if (!(stat.st_mode & S_ISGID) || caller_may_keep_setgid(request, stat.st_gid))
        return 0;
    stat.st_mode &= ~(mode_t)S_ISGID;
    return volume_setattr(volume_of(request), inode, SET_MODE, &stat);
}

static int set_xattr(fuse_req_t request, struct inode *inode, const char *name, const char *value,
                     size_t size, int flags)
{
    TRY(check_name(name));
    if (strcmp(name, ACL_ACCESS) == 0)
        TRY(drop_setgid(request, inode));
    return volume_setxattr(volume_of(request), inode, name, value, size, flags);
}

static void on_setxattr(fuse_req_t request, fuse_ino_t id, const char *name, const char *value,
                        size_t size, int flags)
{
    reply_status(request, set_xattr(request, inode_of(request, id), name, value, size, flags));
}

static void on_removexattr(fuse_req_t request, fuse_ino_t id, const char *name)
{
    int result = check_name(name);
    if (result == 0)
        result = volume_removexattr(volume_of(request), inode_of(request, id), name);
    reply_status(request, result);
}

void attributes_register(struct fuse_lowlevel_ops *table, bool xattrs)
{
    table->getattr = on_getattr;
    table->setattr = on_setattr;
    table->statfs = on_statfs;
    if (!xattrs)
        return;
    table->getxattr = on_getxattr;
    table->listxattr = on_listxattr;
    table->setxattr = on_setxattr;
    table->removexattr = on_removexattr;
}
