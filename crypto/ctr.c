#include "crypto/ctr.h"

#include <openssl/evp.h>
#include <stdlib.h>

/* Small enough to stay in the first-level cache. */
static const uint8_t zeros[8192];

static void *state_make(const void *key)
{
    EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
    if (context && EVP_EncryptInit_ex2(context, EVP_aes_256_ctr(), key, NULL, NULL))
        return context;
    EVP_CIPHER_CTX_free(context);
    return NULL;
}

static void state_release(void *context)
{
    EVP_CIPHER_CTX_free(context);
}

int ctr_init(struct ctr *ctr, const uint8_t key[CRYPTO_KEY_SIZE])
{
    return contexts_init(&ctr->contexts, state_make, key);
}

void ctr_free(struct ctr *ctr)
{
    contexts_free(&ctr->contexts, state_release);
}

/* A keyed context cannot fail. If it did, going on would put plaintext in the image. */
static void require(int success)
{
    if (!success)
        abort();
}

/* Encrypts `in`, or zeros if it is NULL. */
static void context_encrypt(struct context *context, const uint8_t *in, uint8_t *out, size_t size)
{
    size_t most = in ? (size_t)1 << 30 : sizeof zeros;
    for (size_t done = 0; done < size; done += most) {
        int step = (int)(size - done < most ? size - done : most);
        require(EVP_EncryptUpdate(context->state, out + done, &step, in ? in + done : zeros, step));
    }
}

void ctr_apply(struct ctr *ctr, const uint8_t iv[CTR_IV_SIZE], const uint8_t *in, size_t size,
               uint8_t *out, size_t padded)
{
    struct context *context = contexts_take(&ctr->contexts);
    require(EVP_EncryptInit_ex2(context->state, NULL, NULL, iv, NULL));
    context_encrypt(context, in, out, size);
    if (padded > size)
        context_encrypt(context, NULL, out + size, padded - size);
    context_give(context);
}
