/* What turns contents into the bytes of one image, and where those bytes are kept. */
#ifndef FS_FORMAT_MEDIUM_H
#define FS_FORMAT_MEDIUM_H

#include "crypto/crypto.h"
#include "fs/format/geometry.h"
#include "fs/util/cleanup.h"

#include <string.h>

DEFINE_CLEANUP(struct keys, keys_free)

/* What authenticates a sealed table or page, and so stands for its contents. */
struct tag {
    uint8_t bytes[CRYPTO_TAG_SIZE];
};

static inline bool tag_equal(const struct tag *a, const struct tag *b)
{
    return memcmp(a->bytes, b->bytes, sizeof a->bytes) == 0;
}

/* It borrows the keys and the device. To this layer, which does no I/O, the device is opaque. */
struct medium {
    struct device *device;
    struct keys *keys;
    struct geometry geometry;
};

#endif
