/*
 * Turning what a user supplies into a secret, by one rule whether it was typed, piped or saved.
 * Secrets are read straight into locked memory; give secret->bytes to secret_free, even on failure.
 */
#ifndef FS_CLI_PASSPHRASE_H
#define FS_CLI_PASSPHRASE_H

#include "fs/cli/text_input.h"
#include "fs/format/header.h"

#define PASSPHRASE_BYTES_MAX 4096u
#define KEYFILE_BYTES_MAX (8u << 20)

/* The next line without byte-order mark or line end, in UTF-8 and NFC. -ENODATA if it is empty, and
 * -EILSEQ if it is not Unicode text. */
int passphrase_read(struct text_input *input, struct secret *secret, struct cause *cause);

/* Refuses, with -EILSEQ, to make a new passphrase of text that nobody could type again. */
int passphrase_check_typable(const struct secret *secret, struct cause *cause);
/* 64 hexadecimal digits, with any hyphens and white space. */
int recovery_key_read(struct text_input *input, struct secret *secret, struct cause *cause);

/* Every byte. */
int keyfile_read(int fd, struct secret *secret, struct cause *cause);

#endif
