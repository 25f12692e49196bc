#include "crypto/hmac.h"

#include <errno.h>
#include <openssl/core_names.h>
#include <openssl/err.h>
#include <openssl/evp.h>
#include <openssl/kdf.h>
#include <openssl/params.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* hmac_compute starts each message with EVP_MAC_init and no key, which earlier versions ignore. */
#if OPENSSL_VERSION_NUMBER < 0x30000030L
#error "rbstfs needs OpenSSL 3.0.3 or later"
#endif

enum { TRIES_MAX = 10 };

struct hmac_key {
    const uint8_t *bytes;
    size_t size;
};

static void *state_make(const void *given)
{
    const struct hmac_key *key = given;
    const OSSL_PARAM parameters[] = {
        OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_DIGEST, "SHA256", 0),
        OSSL_PARAM_construct_end(),
    };
    EVP_MAC *mac = EVP_MAC_fetch(NULL, "HMAC", NULL);
    EVP_MAC_CTX *context = mac ? EVP_MAC_CTX_new(mac) : NULL;
    EVP_MAC_free(mac);
    if (context && EVP_MAC_init(context, key->bytes, key->size, parameters))
        return context;
    EVP_MAC_CTX_free(context);
    return NULL;
}

static void state_release(void *context)
{
    EVP_MAC_CTX_free(context);
}

int hmac_init(struct hmac *hmac, const uint8_t *key, size_t size)
{
    return contexts_init(&hmac->contexts, state_make, &(struct hmac_key){key, size});
}

void hmac_free(struct hmac *hmac)
{
    contexts_free(&hmac->contexts, state_release);
}

/* OpenSSL frees and allocates a hash state for each message, so this can fail for want of a hundred
 * bytes. No caller could do better than wait for them, and then crash, which the image survives. */
void hmac_compute(struct hmac *hmac, const uint8_t *head, size_t head_size, const uint8_t *body,
                  size_t body_size, uint8_t mac[CRYPTO_HASH_SIZE])
{
    struct context *context = contexts_take(&hmac->contexts);
    size_t size;
    for (int tries = 1; !EVP_MAC_init(context->state, NULL, 0, NULL) ||
                        !EVP_MAC_update(context->state, head, head_size) ||
                        !EVP_MAC_update(context->state, body, body_size) ||
                        !EVP_MAC_final(context->state, mac, &size, CRYPTO_HASH_SIZE);
         tries++) {
        if (tries == TRIES_MAX)
            abort();
        ERR_clear_error();
        sleep(1);
    }
    context_give(context);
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
