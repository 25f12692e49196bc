/* The superblock: the root object and the store's totals, kept in two copies. */
#ifndef FS_FORMAT_SUPERBLOCK_H
#define FS_FORMAT_SUPERBLOCK_H

#include "fs/format/medium.h"

#define SUPERBLOCK_COPIES 2u
#define SUPERBLOCK_BYTES_MAX 64u

struct superblock {
    struct ref root;
    bool loose;
    uint64_t objects;
    uint64_t pages;
    uint64_t charged_pages;
    struct tag top; /* of the table tree; zero in format 1 */
};

static inline uint64_t superblock_page(const struct geometry *geometry, unsigned copy)
{
    return copy == 0 ? 1 : geometry->pages - 2;
}

static inline size_t superblock_bytes(const struct geometry *geometry)
{
    return SUPERBLOCK_BYTES_MAX - (geometry->format == FORMAT_1 ? sizeof(struct tag) : 0);
}

bool superblock_equal(const struct superblock *a, const struct superblock *b);
/* Updates the totals for an object whose count goes from `before` to `after`. */
void superblock_count(struct superblock *superblock, const struct ref *ref, uint64_t before,
                      uint64_t after);

/* Writes superblock_bytes of plaintext, and returns their end. */
uint8_t *superblock_encode(const struct geometry *geometry, const struct superblock *superblock,
                           uint8_t *out);
/* Takes the plaintext from the reader. -ERR_DAMAGED for an unknown flag or an impossible value. */
int superblock_decode(const struct geometry *geometry, struct reader *reader,
                      struct superblock *superblock);

void superblock_seal(const struct medium *medium, unsigned copy,
                     const struct superblock *superblock, uint8_t page[PAGE_BYTES]);
/* Authenticates and decodes a copy. Ignores the padding. */
int superblock_unseal(const struct medium *medium, unsigned copy, const uint8_t page[PAGE_BYTES],
                      struct superblock *superblock);

#endif
