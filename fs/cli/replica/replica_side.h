/* One side of `rbstfs replicate`, from the path that a user gave. */
#ifndef FS_CLI_REPLICA_REPLICA_SIDE_H
#define FS_CLI_REPLICA_REPLICA_SIDE_H

#include "fs/cli/cli.h"

#include <limits.h>

enum side_role { SIDE_SOURCE, SIDE_TARGET };
/* As --serve takes them. */
extern const char *const side_role_names[2];

/* Opens the path and answers requests on these descriptors until the work ends. A source may be a
 * mount point. A target follows --force, --dry-run and --stage. Any failure has been reported on
 * `out`. */
int replica_side_serve(struct cli *cli, enum side_role role, const char *path, int in, int out);

/* The directory of --stage, or NULL. A leading ~ is expanded here, on the target's machine. */
const char *replica_stage(const struct cli *cli, char expanded[PATH_MAX]);

/* Completes the interrupted replicate for which image_open refused an image. */
int replica_complete(struct cli *cli, const char *path);

#endif
