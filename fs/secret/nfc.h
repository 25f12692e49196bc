/*
 * Unicode's normalisation form C, with the same results whichever utf8proc is linked.
 *
 * Versions of Unicode disagree about characters that the older one had not assigned, and release
 * 1.0.0 used whichever its library had. So a text has several forms, which "Secrets" in
 * docs/format.md lists. For nearly all text they are equal.
 */
#ifndef FS_SECRET_NFC_H
#define FS_SECRET_NFC_H

#include <stddef.h>
#include <stdint.h>

/* Form 0 is the one to use for anything new. */
enum { NFC_FORMS = 8 };

/* The room that nfc_normalize needs for a text of `size` bytes. */
static inline size_t nfc_room(size_t size)
{
    return (4 * size + 1) * sizeof(int32_t);
}

/* Writes a form of UTF-8 `text`, and a NUL, to `room`, which is aligned as malloc's memory is, and
 * uses no other memory. Returns its length, or -EILSEQ. */
int nfc_normalize(const uint8_t *text, size_t size, unsigned form, void *room);

#endif
