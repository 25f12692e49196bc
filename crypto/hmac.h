/* HMAC-SHA-256 under one key, for many threads at once, and HKDF. Private to this layer. */
#ifndef CRYPTO_HMAC_H
#define CRYPTO_HMAC_H

#include "crypto/contexts.h"
#include "crypto/master.h"

/* All zero is fit for hmac_free. */
struct hmac {
    struct contexts contexts;
};

int hmac_init(struct hmac *hmac, const uint8_t *key, size_t size);
void hmac_free(struct hmac *hmac);

/* The MAC of `head` followed by `body`. */
void hmac_compute(struct hmac *hmac, const uint8_t *head, size_t head_size, const uint8_t *body,
                  size_t body_size, uint8_t mac[CRYPTO_HASH_SIZE]);

/* HKDF-SHA-256 with no salt. */
int hkdf(const uint8_t *input, size_t size, const char *info, uint8_t key[CRYPTO_KEY_SIZE]);

/* The info from which the working key of this name is derived. */
#define KEY_INFO(name) "rbstfs 1 " name

#endif
