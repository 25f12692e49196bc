/* Requests about attributes, extended attributes and free space. */
#include "fs/fuse/mappings.h"
#include "fs/fuse/message.h"
#include "fs/fuse/privileges.h"
#include "fs/fuse/workers.h"

#include <errno.h>
#include <string.h>

static void reply_attributes(fuse_req_t request, struct inode *inode, const struct stat *stat)
{
    struct fuse_entry_param entry = entry_of(server_of(request), inode, stat);
    message_reply_attributes(request, &entry);
}

static void on_getattr(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file)
{
    (void)file;
    struct inode *inode = inode_of(request, id);
    struct stat stat;
    int result = mappings_stat(server_of(request), inode, &stat);
    if (result < 0)
        reply_status(request, result);
    else
        reply_attributes(request, inode, &stat);
}

/* An id that is shown in place of the stored one can be set only to itself, which does nothing. */
static int hold_id(uint32_t shown, uint32_t wanted, unsigned bit, unsigned *which)
{
    if (shown == ID_AS_STORED || !(*which & bit))
        return 0;
    *which &= ~bit;
    return wanted == shown ? 0 : -EPERM;
}

static int set_attributes(fuse_req_t request, struct inode *inode, unsigned which,
                          struct stat *values)
{
    const struct server_options *options = server_of(request)->options;
    struct stat before = shown_stat(request, inode);
    int lost = privileges_lost(request, inode, &before, which);
    TRY(lost);
    if (lost) {
        values->st_mode = (which & SET_MODE ? values->st_mode : before.st_mode) & ~(mode_t)lost;
        which |= SET_MODE;
    }
    TRY(hold_id(options->uid, values->st_uid, SET_UID, &which));
    TRY(hold_id(options->gid, values->st_gid, SET_GID, &which));
    return volume_setattr(volume_of(request), inode, which, values);
}

static void on_setattr(fuse_req_t request, fuse_ino_t id, struct stat *libfuse_values, int given,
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
    (void)libfuse_values;
    struct stat values = message_values_to_set(workers_message(server_of(request)->workers));
    unsigned which = 0;
    for (size_t i = 0; i < sizeof bits / sizeof *bits; i++)
        which |= given & bits[i].kernel ? bits[i].volume : 0;
    if (given & FUSE_SET_ATTR_ATIME_NOW)
        values.st_atim.tv_nsec = UTIME_NOW;
    if (given & FUSE_SET_ATTR_MTIME_NOW)
        values.st_mtim.tv_nsec = UTIME_NOW;

    struct inode *inode = inode_of(request, id);
    /* For a directory, `fh` holds no flags. */
    bool synchronous = file_is_synchronous(request, which & SET_SIZE ? file : NULL);
    int64_t result = sync_if(request, synchronous, set_attributes(request, inode, which, &values));
    if (result < 0) {
        reply_status(request, result);
        return;
    }
    struct stat stat;
    volume_stat(volume_of(request), inode, &stat);
    reply_attributes(request, inode, &stat);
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

static int set_xattr(fuse_req_t request, struct inode *inode, const char *name, const char *value,
                     size_t size, int flags)
{
    TRY(check_name(name));
    /* Setting an access ACL is a chmod, and so takes setgid from a caller outside the group. */
    if (strcmp(name, ACL_ACCESS) == 0) {
        struct stat stat = shown_stat(request, inode);
        if (stat.st_mode & S_ISGID && !privileges_keep_setgid(request, stat.st_gid))
            flags |= XATTR_DROP_SETGID;
    }
    return volume_setxattr(volume_of(request), inode, name, value, size, flags);
}

static void on_setxattr(fuse_req_t request, fuse_ino_t id, const char *name, const char *value,
                        size_t size, int flags)
{
    int result = set_xattr(request, inode_of(request, id), name, value, size, flags);
    reply_status(request, sync_if(request, file_is_synchronous(request, NULL), result));
}

static void on_removexattr(fuse_req_t request, fuse_ino_t id, const char *name)
{
    int result = check_name(name);
    if (result == 0)
        result = volume_removexattr(volume_of(request), inode_of(request, id), name);
    reply_status(request, sync_if(request, file_is_synchronous(request, NULL), result));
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
