/* The secrets of one command, each read once. Most verbs need only cli.h. */
#ifndef FS_CLI_SECRETS_KEYRING_H
#define FS_CLI_SECRETS_KEYRING_H

#include "fs/cli/cli.h"
#include "fs/secret/passphrase.h"

#define KEYRING_SECRETS_MAX 2

struct keyring {
    struct secret known[KEYRING_SECRETS_MAX];
    size_t count;
    const struct secret *last_used;
    struct secret fresh;
    struct text_input standard_input;
};

/* Wipes every secret. All zero is an empty keyring. */
void keyring_clear(struct keyring *keyring);

/* As cli_unlock, for something other than an image. `path` names it in prompts and errors. */
int cli_try_secrets(struct cli *cli, const char *path, secret_test *test, void *context);

/* Whether an option such as --passfile was given. */
bool cli_names_secret(const struct cli *cli);

#endif
