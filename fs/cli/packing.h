/* What the verbs that change a volume with no mount share: pack, put and rm. */
#ifndef FS_CLI_PACKING_H
#define FS_CLI_PACKING_H

#include "fs/cli/cli.h"
#include "fs/transfer/pack/pack.h"

#include <limits.h>

struct packing {
    struct cli *cli;
    struct pack pack;
    enum exit_status status; /* STATUS_DIFFERENT once a file has changed under the copy */
    char real_path[PATH_MAX];
};

/* Sets up all but the source, for the image that the verb's first argument names. */
int packing_init(struct packing *packing, struct cli *cli, const struct image *image);

/* Moves standard input to a new descriptor, for data. The terminal, if there is one, takes its
 * place for the passphrase. `what` names the argument that asks for this. */
int cli_take_standard_input(struct cli *cli, const char *what, int *fd);

/* Closes a volume after work with this result, and returns the first failure of the two. */
int cli_close_volume(struct cli *cli, struct volume *volume, int result);

#endif
