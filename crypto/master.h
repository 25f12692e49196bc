/* What guards the master key and the header: Argon2id, key wrap, the header's MAC and checksum. */
#ifndef CRYPTO_MASTER_H
#define CRYPTO_MASTER_H

#include "crypto/crypto.h"

#define CRYPTO_SALT_SIZE 32
#define CRYPTO_WRAPPED_SIZE 40
#define CRYPTO_HASH_SIZE 32

struct kdf_cost {
    uint32_t memory_kib;
    uint32_t passes;
    uint32_t lanes;
};

/* Argon2id. */
int crypto_stretch(const struct kdf_cost *cost, const uint8_t *secret, size_t size,
                   const uint8_t salt[CRYPTO_SALT_SIZE], uint8_t key[CRYPTO_KEY_SIZE]);
/* From now on that runs in a child process, so that the program's own memory stays small, and so
 * that a lack of memory is -ENOMEM even when the kernel answers it by killing. Call it before any
 * thread starts. */
void crypto_stretch_in_children(void);

/* RFC 3394. Unwrapping under another key is -EKEYREJECTED. */
int crypto_wrap(const uint8_t key[CRYPTO_KEY_SIZE], const uint8_t master[CRYPTO_KEY_SIZE],
                uint8_t wrapped[CRYPTO_WRAPPED_SIZE]);
int crypto_unwrap(const uint8_t key[CRYPTO_KEY_SIZE], const uint8_t wrapped[CRYPTO_WRAPPED_SIZE],
                  uint8_t master[CRYPTO_KEY_SIZE]);

/* The salt that goes with a master key. It is public, and as good as random to anyone else. */
int crypto_salt(const uint8_t master[CRYPTO_KEY_SIZE], uint8_t salt[CRYPTO_SALT_SIZE]);

/* The inverse of crypto_filler: the arguments for which it would begin with these 16 bytes. Bytes
 * that are not filler give random ones. */
int crypto_filler_origin(const uint8_t master[CRYPTO_KEY_SIZE], const uint8_t *filler,
                         uint64_t *pages, uint64_t *offset);

int crypto_header_mac(const uint8_t master[CRYPTO_KEY_SIZE], const uint8_t *data, size_t size,
                      uint8_t mac[CRYPTO_HASH_SIZE]);

void crypto_sha256(const uint8_t *data, size_t size, uint8_t hash[CRYPTO_HASH_SIZE]);

/* Takes the same time wherever the bytes differ. */
bool crypto_equal(const uint8_t *a, const uint8_t *b, size_t size);

#endif
