/* The header page: its bytes, its limits, and the master key that it guards. No I/O. */
#ifndef FS_FORMAT_HEADER_H
#define FS_FORMAT_HEADER_H

#include "crypto/master.h"
#include "fs/format/geometry.h"

#define FORMAT_VERSION 1u
#define HEADER_BYTES 208u /* the rest of the page is zero */
#define KDF_MEMORY_KIB_MAX 4194304u
#define KDF_COST_DEFAULT ((struct kdf_cost){.memory_kib = 262144, .passes = 3, .lanes = 4})

struct header {
    struct geometry geometry;
    struct kdf_cost kdf;
    uint8_t salt[CRYPTO_SALT_SIZE];
    uint8_t wrapped[CRYPTO_WRAPPED_SIZE];
    uint8_t mac[CRYPTO_HASH_SIZE];
};

/* What opens an image. */
struct secret {
    uint8_t *bytes;
    size_t size;
    bool is_master; /* a recovery key: CRYPTO_KEY_SIZE bytes */
};

/* Checks all that can be checked without a key, and derives the geometry. Fails, with the cause, as
 * -EMEDIUMTYPE for what is no header, -ENOTSUP for an unknown version or feature, -EBADMSG for a
 * wrong checksum, and -EINVAL for a field beyond its limits. */
int header_decode(const uint8_t page[PAGE_BYTES], struct header *header, struct cause *cause);
void header_encode(const struct header *header, uint8_t page[PAGE_BYTES]);
bool header_checksum_holds(const uint8_t page[PAGE_BYTES]);

/* Checks the limits and derives the geometry, or returns -EINVAL with the cause. */
int header_check(struct header *header, struct cause *cause);

/* Completes a header whose geometry and cost are set, with a new random salt and master key. */
int header_generate(struct header *header, const struct secret *secret,
                    uint8_t master[CRYPTO_KEY_SIZE], struct cause *cause);
/* Puts the master key under another secret or cost. The salt stays. */
int header_wrap(struct header *header, const struct secret *secret,
                const uint8_t master[CRYPTO_KEY_SIZE], struct cause *cause);
/* Renews the MAC, after a change of geometry. */
int header_sign(struct header *header, const uint8_t master[CRYPTO_KEY_SIZE]);

/* Yields the master key and authenticates the header: -EKEYREJECTED for a wrong secret, -EBADMSG
 * for a header that was altered. */
int header_unlock(const struct header *header, const struct secret *secret,
                  uint8_t master[CRYPTO_KEY_SIZE], struct cause *cause);

#endif
