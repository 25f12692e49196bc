/* verify and repair with --no-key, which go by the hashes and the parity of a final image. */
#ifndef FS_VERBS_KEYLESS_H
#define FS_VERBS_KEYLESS_H

#include "fs/cli/cli.h"

/* Each is the whole of its verb's work. */
int keyless_verify(struct cli *cli);
int keyless_repair(struct cli *cli);

#endif
