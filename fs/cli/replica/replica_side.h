/* One side of `rbstfs replicate`, from the path that a user gave. */
#ifndef FS_CLI_REPLICA_REPLICA_SIDE_H
#define FS_CLI_REPLICA_REPLICA_SIDE_H

#include "fs/cli/cli.h"

enum side_role { SIDE_SOURCE, SIDE_TARGET };

/* Opens the path and answers requests on these descriptors until the work ends. A source may be a
 * mount point. A target follows --force and --stage. Any failure has been reported on `out`. */
int replica_side_serve(struct cli *cli, enum side_role role, const char *path, int in, int out);

/* For an image that image_open refused with -ENOTSUP. If that is because a replicate to it was
 * interrupted, a writer completes the work and gets 0, and a reader is told how to. */
int replica_complete(struct cli *cli, const char *path, enum image_access access);

#endif
