/* The part of repair that gives an image a header again. */
#ifndef FS_VERBS_REPAIR_HEADER_H
#define FS_VERBS_REPAIR_HEADER_H

#include "fs/cli/cli.h"

/* As cli_open for a writer. But first it writes the header that --header names or, if both copies
 * are lost and the secret is the master key, a new one. It writes neither unless the rest of the
 * image bears it out. */
int repair_open(struct cli *cli, const char *path, struct image **image);

#endif
