/* Taking requests from the kernel, one at a time, until there is reason to stop. */
#ifndef FS_FUSE_LOOP_H
#define FS_FUSE_LOOP_H

#include "fs/fuse/request.h"

/* Blocks the signals that end a mount, so that they wait for loop_run. */
void loop_block_signals(void);

/* Returns 0 after an unmount, one of those signals, or the idle time. */
int loop_run(struct server *server, struct fuse_session *session);

#endif
