/* What is agreed with the kernel when a mount starts. docs/posix.md gives each reason. */
#ifndef FS_FUSE_NEGOTIATION_H
#define FS_FUSE_NEGOTIATION_H

#include "fs/fuse/request.h"

void negotiation_register(struct fuse_lowlevel_ops *table);
/* For a session that is mounted, and has yet to serve. */
int negotiation_prepare(struct fuse_session *session);

#endif
