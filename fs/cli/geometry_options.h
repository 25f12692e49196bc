/* The options that choose a new image's geometry. */
#ifndef FS_CLI_GEOMETRY_OPTIONS_H
#define FS_CLI_GEOMETRY_OPTIONS_H

#include "fs/cli/cli.h"

/* Gives `geometry` the size `bytes`, and whichever of --times and --geometry were given. Then
 * checks and derives it. */
int geometry_options_apply(struct cli *cli, uint64_t bytes, struct geometry *geometry);

#endif
