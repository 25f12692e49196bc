/* What an image ought to be: the result of copying a volume's contents into a new one. */
#ifndef TESTS_CRASH_REBUILD_H
#define TESTS_CRASH_REBUILD_H

#include "crypto/master.h"
#include "fs/volume/volume.h"
#include "tests/support/support.h"

struct digest {
    uint8_t bytes[CRYPTO_HASH_SIZE];
};

static inline bool digest_equal(const struct digest *a, const struct digest *b)
{
    return memcmp(a, b, sizeof *a) == 0;
}

/* Each of these fails the test on any error. */
struct medium medium_with_volume(struct geometry geometry);
struct digest medium_digest(const struct medium *medium);
/* The digest of a fresh build of the volume's contents. Overwrites `scratch`. */
struct digest rebuild_digest(struct volume *volume, const struct medium *scratch);

/* Opens a volume for writing, which recovers it, and closes it. */
int recover(const struct medium *medium);

#endif
