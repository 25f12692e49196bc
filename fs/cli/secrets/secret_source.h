/* The places that a secret comes from. Give it to secret_forget, even on failure. */
#ifndef FS_CLI_SECRETS_SECRET_SOURCE_H
#define FS_CLI_SECRETS_SECRET_SOURCE_H

#include "fs/secret/passphrase.h"
#include "fs/secret/printed_key.h"

typedef int secret_source(const char *where, struct secret *secret, struct cause *cause);

/* `where` is a path, or "-" for standard input. */
secret_source secret_from_passfile, secret_from_keyfile, secret_from_recovery_keyfile;

/* Runs a shell command, which must succeed, and reads its output as a passphrase file. */
secret_source secret_from_passcmd;

/* Prompts "PROMPT for PATH: " and reads from the terminal on standard input, without echo. */
int secret_from_terminal(const char *prompt, const char *path, struct secret *secret,
                         struct cause *cause);

#endif
