/*
 * Turning what a user supplies into a secret, by one rule whether it was typed, piped or saved.
 * Secrets are read straight into locked memory; give each to secret_forget, even on failure.
 */
#ifndef FS_SECRET_PASSPHRASE_H
#define FS_SECRET_PASSPHRASE_H

#include "fs/format/header.h"
#include "fs/secret/nfc.h"
#include "fs/secret/text_input.h"

#define PASSPHRASE_BYTES_MAX 4096u
#define KEYFILE_BYTES_MAX (8u << 20)

/* The next line without byte-order mark or line end, in UTF-8 and NFC. -ENODATA if it is empty, and
 * -EILSEQ if it is not Unicode text. */
int passphrase_read(struct text_input *input, struct secret *secret, struct cause *cause);

/* Refuses, with -EILSEQ, to make a new passphrase of text that nobody could type again, or that
 * another system might normalise differently. Accepts any secret that is not a passphrase. */
int passphrase_check_new(const struct secret *secret, struct cause *cause);

/* Returns 0 if the secret is the right one, and -ERR_WRONG_SECRET if another may be tried. */
typedef int secret_test(void *context, const struct secret *secret, struct cause *cause);
/* Tests a secret and, for a passphrase, each other form that it may have taken when it was set; see
 * nfc.h. */
int secret_try(const struct secret *secret, secret_test *test, void *context, struct cause *cause);

/* Every byte. */
int keyfile_read(int fd, struct secret *secret, struct cause *cause);
int keyfile_copy(const void *bytes, size_t size, struct secret *secret, struct cause *cause);

/* Wipes and frees, and leaves all zero. */
void secret_forget(struct secret *secret);
bool secret_equal(const struct secret *a, const struct secret *b);

#endif
