#include "crypto/master.h"

#include "crypto/hmac.h"
#include "crypto/secret.h"

#include <endian.h>
#include <errno.h>
#include <openssl/err.h>
#include <openssl/evp.h>
#include <openssl/sha.h>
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

int crypto_salt(const uint8_t master[CRYPTO_KEY_SIZE], uint8_t salt[CRYPTO_SALT_SIZE])
{
    return hkdf(master, CRYPTO_KEY_SIZE, KEY_INFO("salt"), salt);
}

/* A block of a CTR keystream is its counter, encrypted. */
int crypto_filler_origin(const uint8_t master[CRYPTO_KEY_SIZE], const uint8_t *filler,
                         uint64_t *pages, uint64_t *offset)
{
    __attribute__((cleanup(secret_free_at))) uint8_t *key = secret_alloc(CRYPTO_KEY_SIZE);
    if (!key || hkdf(master, CRYPTO_KEY_SIZE, KEY_INFO("filler"), key) < 0)
        return -ENOMEM;
    uint64_t counter[2] = {0};
    int size = sizeof counter;
    EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
    bool done = context && EVP_DecryptInit_ex2(context, EVP_aes_256_ecb(), key, NULL, NULL) &&
                EVP_CIPHER_CTX_set_padding(context, 0) &&
                EVP_DecryptUpdate(context, (uint8_t *)counter, &size, filler, size);
    EVP_CIPHER_CTX_free(context);
    *pages = be64toh(counter[0]);
    *offset = be64toh(counter[1]) * sizeof counter;
    return done ? 0 : -ENOMEM;
}

int crypto_header_mac(const uint8_t master[CRYPTO_KEY_SIZE], const uint8_t *data, size_t size,
                      uint8_t mac[CRYPTO_HASH_SIZE])
{
    __attribute__((cleanup(secret_free_at))) uint8_t *key = secret_alloc(CRYPTO_KEY_SIZE);
    if (!key || hkdf(master, CRYPTO_KEY_SIZE, KEY_INFO("header"), key) < 0)
        return -ENOMEM;
    return EVP_Q_mac(NULL, "HMAC", NULL, "SHA256", NULL, key, CRYPTO_KEY_SIZE, data, size, mac,
                     CRYPTO_HASH_SIZE, NULL)
               ? 0
               : -ENOMEM;
}

void crypto_sha256(const uint8_t *data, size_t size, uint8_t hash[CRYPTO_HASH_SIZE])
{
    SHA256_CTX state;
    SHA256_Init(&state);
    SHA256_Update(&state, data, size);
    SHA256_Final(hash, &state);
    explicit_bzero(&state, sizeof state);
}

bool crypto_equal(const uint8_t *a, const uint8_t *b, size_t size)
{
    return CRYPTO_memcmp(a, b, size) == 0;
}
