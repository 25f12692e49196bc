/* What is agreed with the kernel when a mount starts. docs/posix.md gives each reason. */
#ifndef FS_FUSE_HANDSHAKE_H
#define FS_FUSE_HANDSHAKE_H

#include "fs/fuse/request.h"

void handshake_register(struct fuse_lowlevel_ops *table);
/* For a session that is mounted, and has yet to serve. */
int handshake_prepare(struct fuse_session *session);

#endif
