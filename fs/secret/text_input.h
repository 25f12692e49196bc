/* Decoding UTF-8 or UTF-16 from a file or memory, with no buffer in which a secret could stay. */
#ifndef FS_SECRET_TEXT_INPUT_H
#define FS_SECRET_TEXT_INPUT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { TEXT_END = 0x110000 };

/* A stream of text. It is read a byte at a time, so a later line is left for the next reader. */
struct text_input {
    int fd; /* or -1, to read these bytes: */
    const uint8_t *bytes;
    size_t bytes_left;
    void (*prompt)(const char *text); /* set if a person is typing it */
    const int *cancel; /* if set, a descriptor; once that is readable, reads are -EINTR */
    enum { TEXT_UNKNOWN, TEXT_UTF8, TEXT_UTF16_LE, TEXT_UTF16_BE } encoding;
    bool ended;         /* a terminal would be read on after its end */
    bool after_return;  /* a line feed that comes next belongs to the last line */
    uint8_t pending[2]; /* read in search of a byte-order mark */
    unsigned pending_count;
};

/* The next code point, TEXT_END, or a negative errno: -EILSEQ for a NUL or what is not Unicode. A
 * byte-order mark and the LF of a CRLF are skipped. */
int text_read_point(struct text_input *input);

#endif
