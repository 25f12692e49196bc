/* Filler: what a page holds when it holds nothing. */
#ifndef FS_FORMAT_FILLER_H
#define FS_FORMAT_FILLER_H

#include "fs/format/medium.h"

#include <string.h>

static inline void filler_make(const struct medium *medium, uint64_t page, size_t pages,
                               uint8_t *out)
{
    crypto_filler(medium->keys, medium->geometry.pages, page * PAGE_BYTES, out, pages * PAGE_BYTES);
}

/* Whether `data` is the filler of this page. */
static inline bool filler_matches(const struct medium *medium, uint64_t page, const uint8_t *data)
{
    uint8_t filler[PAGE_BYTES];
    filler_make(medium, page, 1, filler);
    return memcmp(filler, data, PAGE_BYTES) == 0;
}

#endif
