#include "crypto/selftest.h"

#include "crypto/ctr.h"
#include "crypto/hmac.h"

#include <argon2.h>
#include <errno.h>
#include <openssl/evp.h>
#include <openssl/kdf.h>
#include <stdio.h>
#include <string.h>

/* The key, and the input, of every check: the bytes 0, 1, 2 and so on. */
enum { INPUT_BYTES = 32 };

/* The answers are the first bytes of what Python's hashlib, hmac, cryptography and argon2 modules
 * give. */
static int expect(const uint8_t *output, const char *answer)
{
    for (; *answer; answer += 2) {
        char digits[3];
        snprintf(digits, sizeof digits, "%02x", *output++);
        if (memcmp(digits, answer, 2) != 0)
            return -ELIBBAD;
    }
    return 0;
}

static bool offers_digest(const char *name)
{
    EVP_MD *digest = EVP_MD_fetch(NULL, name, NULL);
    EVP_MD_free(digest);
    return digest != NULL;
}

static bool offers_mac(const char *name)
{
    EVP_MAC *mac = EVP_MAC_fetch(NULL, name, NULL);
    EVP_MAC_free(mac);
    return mac != NULL;
}

static bool offers_kdf(const char *name)
{
    EVP_KDF *kdf = EVP_KDF_fetch(NULL, name, NULL);
    EVP_KDF_free(kdf);
    return kdf != NULL;
}

static bool offers_cipher(const char *name)
{
    EVP_CIPHER *cipher = EVP_CIPHER_fetch(NULL, name, NULL);
    EVP_CIPHER_free(cipher);
    return cipher != NULL;
}

static int check_sha256(const uint8_t *input, uint8_t *output)
{
    crypto_sha256(input, INPUT_BYTES, output);
    return expect(output, "630dcd2966c4336691125448bbb25b4ff412a49c");
}

/* Contexts are keyed once and then reused, so one that keeps anything of its last message is wrong
 * only from its second. One call more than there are contexts is sure to reuse one. */
static int check_hmac(const uint8_t *input, uint8_t *output)
{
    struct hmac hmac = {0};
    int result = hmac_init(&hmac, input, INPUT_BYTES);
    for (int i = 0; result == 0 && i <= CONTEXTS; i++) {
        hmac_compute(&hmac, input, 5, input + 5, INPUT_BYTES - 5, output);
        result = expect(output, "e8499be4f1980d68f13222a418df5cbd97d53fdd");
    }
    hmac_free(&hmac);
    return result;
}

/* Each message ends within a block, whose rest the next must not use. */
static int check_ctr(const uint8_t *input, uint8_t *output)
{
    struct ctr ctr = {0};
    int result = ctr_init(&ctr, input);
    for (int i = 0; result == 0 && i <= CONTEXTS; i++) {
        ctr_apply(&ctr, input, input, 5, output, 20);
        result = expect(output, "5a6f06540cfb7196f02e553d02c3a69260f310d5");
    }
    ctr_free(&ctr);
    return result;
}

static int check_hkdf(const uint8_t *input, uint8_t *output)
{
    int result = hkdf(input, INPUT_BYTES, "info", output);
    return result < 0 ? result : expect(output, "cccad7895238973b7b227c5216571c432f4602b7");
}

static int check_wrap(const uint8_t *input, uint8_t *output)
{
    uint8_t unwrapped[CRYPTO_WRAPPED_SIZE];
    int result = crypto_wrap(input, input, output);
    if (result == 0)
        result = crypto_unwrap(input, output, unwrapped);
    if (result == -ENOMEM)
        return result;
    if (result < 0 || memcmp(unwrapped, input, INPUT_BYTES) != 0)
        return -ELIBBAD;
    return expect(output, "82c693bff487db7c31a7f0cc440ad9e37709511b");
}

static int check_argon2id(const uint8_t *input, uint8_t *output)
{
    int status =
        argon2id_hash_raw(2, 8, 1, input, INPUT_BYTES, input, INPUT_BYTES, output, CRYPTO_KEY_SIZE);
    if (status != ARGON2_OK)
        return status == ARGON2_MEMORY_ALLOCATION_ERROR ? -ENOMEM : -ELIBBAD;
    return expect(output, "858b4dc46a7200256756bccf31418d6652879e82");
}

int crypto_selftest(const char **primitive)
{
    static const struct {
        const char *name;
        bool (*is_offered)(const char *name); /* NULL for what is not OpenSSL's */
        int (*check)(const uint8_t *input, uint8_t *output);
    } primitives[] = {
        {"SHA-256", offers_digest, check_sha256},
        {"HMAC", offers_mac, check_hmac},
        {"HKDF", offers_kdf, check_hkdf},
        {"AES-256-CTR", offers_cipher, check_ctr},
        {"AES-256-WRAP", offers_cipher, check_wrap},
        {"Argon2id", NULL, check_argon2id},
    };
    uint8_t input[INPUT_BYTES];
    for (size_t i = 0; i < sizeof input; i++)
        input[i] = (uint8_t)i;

    int result = 0;
    for (size_t i = 0; result == 0 && i < sizeof primitives / sizeof *primitives; i++) {
        uint8_t output[CRYPTO_WRAPPED_SIZE] = {0};
        *primitive = primitives[i].name;
        if (primitives[i].is_offered && !primitives[i].is_offered(*primitive))
            return -ENOPKG;
        result = primitives[i].check(input, output);
    }
    return result;
}
