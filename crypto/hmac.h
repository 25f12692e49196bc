/*
 * HMAC-SHA-256 (RFC 2104) and HKDF (RFC 5869). Private to this layer.
 *
 * OpenSSL's EVP_MAC allocates twice for each message, which costs more than hashing a name and can
 * fail. Its plain SHA-256 state can be copied instead: keyed once, shared by every thread with no
 * lock, and kept in locked memory.
 */
#ifndef CRYPTO_HMAC_H
#define CRYPTO_HMAC_H

#include "crypto/master.h"

#include <openssl/sha.h>

struct hmac {
    SHA256_CTX inner;
    SHA256_CTX outer;
};

/* `size` is at most one block of SHA-256. */
void hmac_set_key(struct hmac *hmac, const uint8_t *key, size_t size);

/* The MAC of `head` followed by `body`. */
void hmac_compute(const struct hmac *hmac, const uint8_t *head, size_t head_size,
                  const uint8_t *body, size_t body_size, uint8_t mac[CRYPTO_HASH_SIZE]);

/* HKDF-SHA-256 with no salt. */
int hkdf(const uint8_t *input, size_t size, const char *info, uint8_t key[CRYPTO_KEY_SIZE]);

/* The info from which the working key of this name is derived. */
#define KEY_INFO(name) "rbstfs 1 " name

#endif
