/*
 * Turning what a user supplies into a secret, by one rule whether it was typed, piped or saved.
 * Secrets are read straight into locked memory; give secret->bytes to secret_free, even on failure.
 */
#ifndef FS_CLI_PASSPHRASE_H
#define FS_CLI_PASSPHRASE_H

#include "fs/format/header.h"

#define PASSPHRASE_BYTES_MAX 4096u
#define KEYFILE_BYTES_MAX (8u << 20)

/* A stream of text. It is read a byte at a time, so a later line is left for the next reader. */
struct text_input {
    int fd;
    enum { TEXT_UNKNOWN, TEXT_UTF8, TEXT_UTF16_LE, TEXT_UTF16_BE } encoding;
    bool ended;         /* a terminal would be read on after its end */
    bool after_return;  /* a line feed that comes next belongs to the last line */
    uint8_t pending[2]; /* read in search of a byte-order mark */
    unsigned pending_count;
};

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
