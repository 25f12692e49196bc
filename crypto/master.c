#include "crypto/master.h"

#include "crypto/hmac.h"
#include "crypto/secret.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/evp.h>
#include <string.h>

static int key_wrap(const uint8_t *key, const uint8_t *in, int size, uint8_t *out, int wrapping)
{
    EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
    int result = -ENOMEM;
    if (context && EVP_CipherInit_ex2(context, EVP_aes_256_wrap(), key, NULL, wrapping, NULL))
        result = EVP_CipherUpdate(context, out, &size, in, size) > 0 ? 0 : -EKEYREJECTED;
    EVP_CIPHER_CTX_free(context);
    ERR_clear_error();
    return result;
}

int crypto_wrap(const uint8_t key[CRYPTO_KEY_SIZE], const uint8_t master[CRYPTO_KEY_SIZE],
                uint8_t wrapped[CRYPTO_WRAPPED_SIZE])
{
    return key_wrap(key, master, CRYPTO_KEY_SIZE, wrapped, 1);
}

int crypto_unwrap(const uint8_t key[CRYPTO_KEY_SIZE], const uint8_t wrapped[CRYPTO_WRAPPED_SIZE],
                  uint8_t master[CRYPTO_KEY_SIZE])
{
    return key_wrap(key, wrapped, CRYPTO_WRAPPED_SIZE, master, 0);
}

int crypto_header_mac(const uint8_t master[CRYPTO_KEY_SIZE], const uint8_t *data, size_t size,
                      uint8_t mac[CRYPTO_HASH_SIZE])
{
    struct {
        uint8_t key[CRYPTO_KEY_SIZE];
        struct hmac hmac;
    } *locked = secret_alloc(sizeof *locked);
    int result = locked ? hkdf(master, CRYPTO_KEY_SIZE, KEY_INFO("header"), locked->key) : -ENOMEM;
    if (result == 0) {
        hmac_set_key(&locked->hmac, locked->key, CRYPTO_KEY_SIZE);
        hmac_compute(&locked->hmac, NULL, 0, data, size, mac);
    }
    secret_free(locked);
    return result;
}

void crypto_sha256(const uint8_t *data, size_t size, uint8_t hash[CRYPTO_HASH_SIZE])
{
    SHA256_CTX state;
    SHA256_Init(&state);
    SHA256_Update(&state, data, size);
    SHA256_Final(hash, &state);
}

bool crypto_equal(const uint8_t *a, const uint8_t *b, size_t size)
{
    return CRYPTO_memcmp(a, b, size) == 0;
}
