/*
 * The master key as it is printed and typed back: whole, as a recovery key, or as shares. Case,
 * hyphens, spaces and line ends do not matter in either.
 */
#ifndef FS_SECRET_PRINTED_KEY_H
#define FS_SECRET_PRINTED_KEY_H

#include "fs/format/header.h"
#include "fs/format/share.h"
#include "fs/secret/text_input.h"

#include <stdio.h>

enum { PRINTED_KEY_BYTES = 128 };

/* Writes a line. `out` should have no buffer, which would be neither locked nor wiped. */
int recovery_key_print(FILE *out, const uint8_t master[CRYPTO_KEY_SIZE]);

/* The shares of a key, as text with no line ends. See share_split for the limits. */
struct split {
    unsigned needed;
    unsigned count;
    char (*lines)[PRINTED_KEY_BYTES]; /* in locked memory */
};

/* Sets `lines`. Call split_forget even on failure. */
int split_make(struct split *split, const uint8_t master[CRYPTO_KEY_SIZE]);
void split_forget(struct split *split);

/* Reads all of the input. Give secret->bytes to secret_free, even on failure. */
int recovery_key_read(struct text_input *input, struct secret *secret, struct cause *cause);

/* Adds one share to the set. It must be all of the input, unless `more_follows`: then reading stops
 * at the end of its last line, and a terminal is asked for the rest after any other. -EINVAL, with
 * a cause that says what and where the mistake is. */
int share_read(struct text_input *input, bool more_follows, struct share_set *set,
               struct cause *cause);

/* If a passphrase or key file spells one of these, a clause that names the right option. Or NULL.
 */
const char *printed_key_advice(const struct secret *secret);

/* Whether it spells this master key, or a share of any. */
bool printed_key_reveals(const struct secret *secret, const uint8_t master[CRYPTO_KEY_SIZE]);

#endif
