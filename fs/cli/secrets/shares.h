/* Giving out shares of a key, and taking them back. People who share one terminal for this see
 * none but their own. */
#ifndef FS_CLI_SECRETS_SHARES_H
#define FS_CLI_SECRETS_SHARES_H

#include "fs/cli/cli.h"
#include "fs/secret/printed_key.h"

/* Sets `needed` and `count` from --split, or leaves them zero. */
int cli_split(struct cli *cli, struct split *split);

/* Prints a line for each share on standard output or, if that and standard input are a terminal,
 * shows one at a time. */
int cli_print_shares(struct cli *cli, const struct split *split);

/* Joins the shares that each --share names; "-" is `standard_input`. Give the secret to
 * secret_forget, even on failure. */
int cli_read_shares(struct cli *cli, struct text_input *standard_input, struct secret *secret);

#endif
