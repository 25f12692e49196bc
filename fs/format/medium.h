/* What turns contents into the bytes of one image, and where those bytes are kept. */
#ifndef FS_FORMAT_MEDIUM_H
#define FS_FORMAT_MEDIUM_H

#include "crypto/crypto.h"
#include "fs/format/geometry.h"
#include "fs/util/cleanup.h"

DEFINE_CLEANUP(struct keys, keys_free)

/* It borrows the keys and the device. To this layer, which does no I/O, the device is opaque. */
struct medium {
    struct device *device;
    struct keys *keys;
    struct geometry geometry;
};

#endif
