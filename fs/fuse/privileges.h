/*
 * When a change takes a file's setuid and setgid bits away. The kernel leaves that to the daemon,
 * and in return stops asking for the file's capabilities before every write.
 */
#ifndef FS_FUSE_PRIVILEGES_H
#define FS_FUSE_PRIVILEGES_H

#include "fs/fuse/request.h"

/* Whether the caller may leave the setgid bit on a file of this group. */
bool privileges_keep_setgid(fuse_req_t request, gid_t group);

/* The bits that a file loses by the SETATTR in hand, which sets `which`; or -EPERM. */
int privileges_lost(fuse_req_t request, struct inode *inode, const struct stat *before,
                    unsigned which);

/* Takes the bits that a file loses by the WRITE, FALLOCATE or COPY_FILE_RANGE in hand. */
int privileges_drop(fuse_req_t request, fuse_ino_t id);

#endif
