#include "fs/fuse/privileges.h"

#include "fs/fuse/message.h"
#include "fs/fuse/workers.h"

bool privileges_keep_setgid(fuse_req_t request, gid_t group)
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

/* Setgid gives nothing to a program that its group cannot execute, so members leave it. */
static mode_t bits_at_stake(fuse_req_t request, const struct stat *file)
{
    mode_t bits = S_ISDIR(file->st_mode) ? 0 : file->st_mode & (S_ISUID | S_ISGID);
    if (bits && !(file->st_mode & S_IXGRP) && privileges_keep_setgid(request, file->st_gid))
        bits &= ~(mode_t)S_ISGID;
    return bits;
}

static bool is_marked(fuse_req_t request)
{
    return message_takes_privileges(workers_message(server_of(request)->workers));
}

/* A SETATTR that sets nothing is either a chown to the same ids, or comes before a change of data,
 * which takes the bits itself. The kernel lets anyone send the first, so only the owner and root
 * take bits by it. For anyone else it is an error, unless the file is open and it may be the
 * second.
 *
 * Before Linux 5.11 nothing is marked, and the kernel takes the bits itself, but for a setgid that
 * gives nothing. */
int privileges_lost(fuse_req_t request, struct inode *inode, const struct stat *before,
                    unsigned which)
{
    if (which && !(which & ~(unsigned)(SET_ATIME | SET_MTIME)))
        return 0;
    int bits = (int)bits_at_stake(request, before);
    if (which)
        return is_marked(request) ? bits : before->st_mode & S_IXGRP ? 0 : bits & S_ISGID;
    uid_t caller = fuse_req_ctx(request)->uid;
    if (!bits || caller == 0 || caller == before->st_uid)
        return bits;
    return volume_file_is_open(volume_of(request), inode) ? 0 : -EPERM;
}

int privileges_drop(fuse_req_t request, fuse_ino_t id)
{
    if (!is_marked(request))
        return 0;
    struct inode *inode = inode_of(request, id);
    struct stat stat = shown_stat(request, inode);
    mode_t lost = bits_at_stake(request, &stat);
    if (!lost)
        return 0;
    stat.st_mode &= ~lost;
    TRY(volume_setattr(volume_of(request), inode, SET_MODE, &stat));
    /* A negative offset has the kernel forget the attributes alone, which waits for nothing. */
    fuse_lowlevel_notify_inval_inode(server_of(request)->session, id, -1, 0);
    return 0;
}
