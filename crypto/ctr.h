/* AES-256-CTR under one key, for many threads at once. Private to this layer. */
#ifndef CRYPTO_CTR_H
#define CRYPTO_CTR_H

#include "crypto/contexts.h"
#include "crypto/crypto.h"

#define CTR_IV_SIZE 16

/* All zero is fit for ctr_free. */
struct ctr {
    struct contexts contexts;
};

int ctr_init(struct ctr *ctr, const uint8_t key[CRYPTO_KEY_SIZE]);
void ctr_free(struct ctr *ctr);

/* Encrypts `size` bytes, followed by zeros up to `padded`. May work in place. */
void ctr_apply(struct ctr *ctr, const uint8_t iv[CTR_IV_SIZE], const uint8_t *in, size_t size,
               uint8_t *out, size_t padded);

#endif
