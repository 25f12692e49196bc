#include "crypto/hmac.h"

#include <assert.h>
#include <errno.h>
#include <openssl/core_names.h>
#include <openssl/kdf.h>
#include <openssl/params.h>
#include <string.h>

static void absorb_key(SHA256_CTX *state, const uint8_t *key, size_t size, uint8_t pad)
{
    uint8_t block[SHA256_CBLOCK];
    memset(block, pad, sizeof block);
    for (size_t i = 0; i < size; i++)
        block[i] ^= key[i];
    SHA256_Init(state);
    SHA256_Update(state, block, sizeof block);
    explicit_bzero(block, sizeof block);
}

void hmac_set_key(struct hmac *hmac, const uint8_t *key, size_t size)
{
    assert(size <= SHA256_CBLOCK);
    absorb_key(&hmac->inner, key, size, 0x36);
    absorb_key(&hmac->outer, key, size, 0x5c);
}

void hmac_compute(const struct hmac *hmac, const uint8_t *head, size_t head_size,
                  const uint8_t *body, size_t body_size, uint8_t mac[CRYPTO_HASH_SIZE])
{
    /* The copy needs no wiping: it ends as the MAC itself. */
    SHA256_CTX state = hmac->inner;
    SHA256_Update(&state, head, head_size);
    SHA256_Update(&state, body, body_size);
    SHA256_Final(mac, &state);
    state = hmac->outer;
    SHA256_Update(&state, mac, CRYPTO_HASH_SIZE);
    SHA256_Final(mac, &state);
}

int hkdf(const uint8_t *input, size_t size, const char *info, uint8_t key[CRYPTO_KEY_SIZE])
{
    const OSSL_PARAM parameters[] = {
        OSSL_PARAM_construct_utf8_string(OSSL_KDF_PARAM_DIGEST, "SHA256", 0),
        OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_KEY, (void *)input, size),
        OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_INFO, (void *)info, strlen(info)),
        OSSL_PARAM_construct_end(),
    };
    EVP_KDF *kdf = EVP_KDF_fetch(NULL, "HKDF", NULL);
    EVP_KDF_CTX *context = kdf ? EVP_KDF_CTX_new(kdf) : NULL;
    bool done = context && EVP_KDF_derive(context, key, CRYPTO_KEY_SIZE, parameters) == 1;
    EVP_KDF_CTX_free(context);
    EVP_KDF_free(kdf);
    return done ? 0 : -ENOMEM;
}
