/* AES-256-CTR under one key, for many threads at once. Private to this layer. */
#ifndef CRYPTO_CTR_H
#define CRYPTO_CTR_H

#include "crypto/crypto.h"

#include <openssl/types.h>
#include <pthread.h>

#define CTR_IV_SIZE 16
#define CTR_LANES 16

/* An OpenSSL context holds a position as well as a key, so a call borrows one of several. All zero
 * is fit for ctr_free. */
struct ctr {
    struct ctr_lane {
        _Alignas(64) pthread_mutex_t lock;
        EVP_CIPHER_CTX *context;
    } lanes[CTR_LANES];
};

int ctr_init(struct ctr *ctr, const uint8_t key[CRYPTO_KEY_SIZE]);
void ctr_free(struct ctr *ctr);

/* Encrypts `size` bytes, followed by zeros up to `padded`. May work in place. */
void ctr_apply(struct ctr *ctr, const uint8_t iv[CTR_IV_SIZE], const uint8_t *in, size_t size,
               uint8_t *out, size_t padded);

#endif
