/* How a command names one of an image's keyholders. */
#ifndef FS_CLI_OPTIONS_HOLDER_OPTIONS_H
#define FS_CLI_OPTIONS_HOLDER_OPTIONS_H

#include "fs/cli/cli.h"

/* The value of an option as a holder's label, in NFC. It is empty if the option was not given. */
int cli_label(struct cli *cli, const char *option, char label[HOLDER_LABEL_MAX + 1]);

/* Takes a holder out of the set: the one that --label names, or else the one whose secret unlocked
 * the image, or else the only one. -ENOENT, with the cause, if none is meant. */
int cli_take_holder(struct cli *cli, const struct image *image, struct holders *holders,
                    struct holder *taken);

#endif
