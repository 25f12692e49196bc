/*
 * When a change takes a file's setuid and setgid bits away. The kernel leaves that to the daemon,
 * and in return stops asking for the file's capabilities before every write.
 */
#ifndef FS_FUSE_PRIVILEGES_H
#define FS_FUSE_PRIVILEGES_H

#include "fs/fuse/request.h"

/* Whether the caller may leave the setgid bit on a file of this group. */
bool privileges_keep_setgid(fuse_req_t request, gid_t group);

/* The bits that a file loses by the WRITE or SETATTR in hand. `which` is what a SETATTR sets. */
mode_t privileges_lost(fuse_req_t request, const struct stat *before, unsigned which);

/* Takes them away for the WRITE in hand. */
int privileges_drop_for_write(fuse_req_t request, fuse_ino_t id);

#endif
