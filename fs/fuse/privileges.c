#include "fs/fuse/privileges.h"

#include "fs/fuse/crew.h"
#include "fs/fuse/wire.h"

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

static bool is_marked(fuse_req_t request)
{
    return wire_takes_privileges(crew_message(server_of(request)->crew));
}

/* The kernel marks a chown, and a write or truncation by a caller without privilege. Before an
 * fallocate or a copy by such a caller, it sends a SETATTR that sets nothing. */
mode_t privileges_lost(fuse_req_t request, const struct stat *before, unsigned which)
{
    mode_t lost = before->st_mode & (S_ISUID | S_ISGID);
    if (!lost || S_ISDIR(before->st_mode) || (which && !is_marked(request)))
        return 0;
    /* Setgid gives nothing to a program that its group cannot execute, so members leave it. */
    if (!(before->st_mode & S_IXGRP) && privileges_keep_setgid(request, before->st_gid))
        lost &= ~(mode_t)S_ISGID;
    return lost;
}

/* Linux 6.18 has sent that empty SETATTR before a write too, but promises only the mark. */
int privileges_drop_for_write(fuse_req_t request, fuse_ino_t id)
{
    if (!is_marked(request))
        return 0;
    struct inode *inode = inode_of(request, id);
    struct stat stat = shown_stat(request, inode);
    mode_t lost = privileges_lost(request, &stat, 0);
    if (!lost)
        return 0;
    stat.st_mode &= ~lost;
    TRY(volume_setattr(volume_of(request), inode, SET_MODE, &stat));
    /* A negative offset has the kernel forget the attributes alone, which waits for nothing. */
    fuse_lowlevel_notify_inval_inode(server_of(request)->session, id, -1, 0);
    return 0;
}
