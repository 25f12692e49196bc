/* Finds what a user may not have meant by a secret. */
#ifndef FS_CLI_SECRETS_MISTAKES_H
#define FS_CLI_SECRETS_MISTAKES_H

#include "fs/cli/cli.h"
#include "fs/cli/secrets/secret_source.h"

/* A secret, and where it was read. `source` is NULL for standard input and the terminal. */
struct sourced_secret {
    const struct secret *secret;
    secret_source *source;
    const char *where;
};

/* Each of these returns 1 if the image would open, and leaves it as it is. */

int secret_opens(const struct secret *secret, const struct image *image);
/* With a key file read as a passphrase file, or the other way round. */
int secret_opens_otherwise(const struct sourced_secret *given, const struct image *image);

/* Warns of a new secret that is easier to guess than it may look. `prefix` is that of the option
 * for a new key file. */
void warn_of_weak_secret(const struct cli *cli, const struct sourced_secret *given,
                         const char *prefix);

#endif
