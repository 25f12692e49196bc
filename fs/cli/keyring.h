/* The secrets of one command, each read once. Verbs reach them through cli.h. */
#ifndef FS_CLI_KEYRING_H
#define FS_CLI_KEYRING_H

#include "fs/cli/passphrase.h"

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

#endif
