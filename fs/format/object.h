/* Sealing objects, and finding one in a group without the group's table. */
#ifndef FS_FORMAT_OBJECT_H
#define FS_FORMAT_OBJECT_H

#include "fs/format/placement.h"

/* One of several objects that are read together, and how that went. */
struct object_read {
    struct ref ref;
    int result;
    uint8_t *out;
};

/* Names an object and writes its object_pages(length) pages of ciphertext. */
struct ref object_seal(struct keys *keys, enum object_kind kind, const uint8_t *data, size_t length,
                       uint8_t *cipher);
/* Decrypts and authenticates ref->length bytes: 0 or -ERR_DAMAGED. May work in place. */
int object_unseal(struct keys *keys, const struct ref *ref, const uint8_t *cipher, uint8_t *plain);

/*
 * Looks for an object among the group_pages pages of one group, in `pages`, by trying the seats
 * that its pieces could have taken. Sets the plaintext and the seats, or returns -ERR_DAMAGED.
 * `out` has room for object_pages(ref->length) pages.
 */
int object_search(const struct medium *medium, uint64_t group, const uint8_t *pages,
                  const struct ref *ref, uint8_t *out, uint16_t seat[PIECES_MAX]);

#endif
