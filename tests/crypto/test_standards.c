/* Each primitive against the vectors of its standard. */
#include "crypto/ctr.h"
#include "crypto/hmac.h"
#include "tests/crypto/hex.h"

#include <argon2.h>
#include <errno.h>

static void sha256_fips_180(void **state)
{
    (void)state;
    uint8_t hash[CRYPTO_HASH_SIZE];
    crypto_sha256((const uint8_t *)"abc", 3, hash);
    assert_hex(hash, "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad");
}

static void check_hmac(struct hex key, const uint8_t *message, size_t size, const char *expected)
{
    struct hmac hmac = {0};
    assert_int_equal(hmac_init(&hmac, key.bytes, key.size), 0);
    for (size_t cut = 0; cut <= size; cut++) {
        uint8_t mac[CRYPTO_HASH_SIZE];
        hmac_compute(&hmac, message, cut, message + cut, size - cut, mac);
        assert_hex(mac, expected);
    }
    hmac_free(&hmac);
}

static void hmac_rfc_4231(void **state)
{
    (void)state;
    uint8_t repeated[50];
    check_hmac(hex("0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b"), (const uint8_t *)"Hi There", 8,
               "b0344c61d8db38535ca8afceaf0bf12b881dc200c9833da726e9376c2e32cff7");
    check_hmac(hex("4a656665"), (const uint8_t *)"what do ya want for nothing?", 28,
               "5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843");
    check_hmac(hex("aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa"), memset(repeated, 0xdd, 50), 50,
               "773ea91e36800e46854db8ebd09181a72959098b3ef8c122d9635514ced565fe");
    check_hmac(hex("0102030405060708090a0b0c0d0e0f10111213141516171819"),
               memset(repeated, 0xcd, 50), 50,
               "82558a389a443c0ea4cc819899f2083a85f0faa3e578f8077a2e3ff46729665b");
}

/* Test case 3, the one with no salt. */
static void hkdf_rfc_5869(void **state)
{
    (void)state;
    uint8_t input[22];
    uint8_t key[CRYPTO_KEY_SIZE];
    assert_int_equal(hkdf(memset(input, 0x0b, sizeof input), sizeof input, "", key), 0);
    assert_hex(key, "8da4e775a563c18f715f802a063c5a31b8a11f5c5ee1879ec3454e5f3c738d2d");
}

/* Section F.5.5. */
static void ctr_sp_800_38a(void **state)
{
    (void)state;
    struct hex key = hex("603deb1015ca71be2b73aef0857d77811f352c073b6108d72d9810a30914dff4");
    struct hex iv = hex("f0f1f2f3f4f5f6f7f8f9fafbfcfdfeff");
    struct hex text = hex("6bc1bee22e409f96e93d7e117393172aae2d8a571e03ac9c9eb76fac45af8e51");
    struct ctr ctr = {0};
    assert_int_equal(ctr_init(&ctr, key.bytes), 0);

    /* A call that ends within a block must leave nothing of it for the next. */
    uint8_t part[5];
    ctr_apply(&ctr, iv.bytes, text.bytes, sizeof part, part, sizeof part);
    assert_hex(part, "601ec31377");
    ctr_apply(&ctr, iv.bytes, text.bytes, text.size, text.bytes, text.size);
    assert_hex(text.bytes, "601ec313775789a5b7a7f504bbf3d228f443e3ca4d62b59aca84e990cacaf5c5");
    ctr_free(&ctr);
}

/* Section 4.6. */
static void key_wrap_rfc_3394(void **state)
{
    (void)state;
    struct hex key = hex(COUNTING_KEY);
    struct hex master = hex("00112233445566778899aabbccddeeff000102030405060708090a0b0c0d0e0f");
    uint8_t wrapped[CRYPTO_WRAPPED_SIZE];
    assert_int_equal(crypto_wrap(key.bytes, master.bytes, wrapped), 0);
    assert_hex(wrapped, "28c9f404c4b810f4cbccb35cfb87f8263f5786e2"
                        "d80ed326cbc7f0e71a99f43bfb988b9b7a02dd21");

    uint8_t unwrapped[CRYPTO_KEY_SIZE];
    assert_int_equal(crypto_unwrap(key.bytes, wrapped, unwrapped), 0);
    assert_memory_equal(unwrapped, master.bytes, master.size);
    key.bytes[31] ^= 1;
    assert_int_equal(crypto_unwrap(key.bytes, wrapped, unwrapped), -EKEYREJECTED);
}

/* The vector of section 5.3 has inputs that the format leaves empty, so it checks the library, and
 * the library without them checks crypto_stretch. */
static void argon2id_rfc_9106(void **state)
{
    (void)state;
    uint8_t password[32], salt[CRYPTO_SALT_SIZE], secret[8], data[12];
    uint8_t expected[CRYPTO_KEY_SIZE], key[CRYPTO_KEY_SIZE];
    argon2_context context = {
        .out = expected,
        .outlen = sizeof expected,
        .pwd = memset(password, 1, sizeof password),
        .pwdlen = sizeof password,
        .salt = memset(salt, 2, sizeof salt),
        .saltlen = 16,
        .secret = memset(secret, 3, sizeof secret),
        .secretlen = sizeof secret,
        .ad = memset(data, 4, sizeof data),
        .adlen = sizeof data,
        .t_cost = 3,
        .m_cost = 32,
        .lanes = 4,
        .threads = 1,
        .version = ARGON2_VERSION_13,
    };
    assert_int_equal(argon2id_ctx(&context), ARGON2_OK);
    assert_hex(expected, "0d640df58d78766c08c037a34a8b53c9d01ef0452d75b65eb52520e96b01e659");

    context.saltlen = sizeof salt;
    context.secretlen = context.adlen = 0;
    for (context.m_cost = 32; context.m_cost <= 8192; context.m_cost *= 256) {
        const struct kdf_cost cost = {.memory_kib = context.m_cost, .passes = 3, .lanes = 4};
        assert_int_equal(argon2id_ctx(&context), ARGON2_OK);
        assert_int_equal(crypto_stretch(&cost, password, sizeof password, salt, key), 0);
        assert_memory_equal(key, expected, sizeof key);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sha256_fips_180),   cmocka_unit_test(hmac_rfc_4231),
        cmocka_unit_test(hkdf_rfc_5869),     cmocka_unit_test(ctr_sp_800_38a),
        cmocka_unit_test(key_wrap_rfc_3394), cmocka_unit_test(argon2id_rfc_9106),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
