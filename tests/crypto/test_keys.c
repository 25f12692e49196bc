/* The format's constructions. The answers were worked out from docs/format.md with Python's hmac
 * and cryptography modules. */
#include "crypto/master.h"
#include "tests/crypto/hex.h"

#include <errno.h>
#include <pthread.h>

enum { THREADS = 24, ROUNDS = 100, LONG_BYTES = 40000 };

static int derive(void **state)
{
    return keys_derive(hex(COUNTING_KEY).bytes, (struct keys **)state);
}

static int release(void **state)
{
    keys_free(*state);
    return 0;
}

static void each_purpose_has_its_own_keys(void **state)
{
    static const char *const answers[SEAL_PURPOSES][2] = {
        {"58451c77ad682ab788a702ee5a664e90", "e7219027ca7fded91629ff9cdf3a6818541aa5a4"},
        {"101f6d5e155c90c55aa076590dc57da0", "f072ba0fef9ecbefe915cfa042ec65a2c6b78975"},
        {"48aa6cd526020f3ac47a3c8a802431cc", "32139da5649e8cb10d4de51fae8e3b2ff8a5c3de"},
        {"3622706853eef942b6a31d62ec897dc8", "ec71fda266f24ca6b0168d3b3f9c51ce345be690"},
        {"95d13ba5cb3b8000a48d79b5120b652c", "9be4de7bcf7ca5416d59c9f263cfff301ac7b1a5"},
    };
    for (enum seal_purpose purpose = 0; purpose < SEAL_PURPOSES; purpose++) {
        const struct seal seal = {*state, purpose, (const uint8_t *)"context", 7};
        uint8_t text[20] = "plaintext, and junk";
        uint8_t tag[CRYPTO_TAG_SIZE];
        crypto_seal(&seal, text, 9, text, sizeof text, tag);
        assert_hex(tag, answers[purpose][0]);
        assert_hex(text, answers[purpose][1]);
        assert_int_equal(crypto_unseal(&seal, tag, text, 9, text), 0);
        assert_memory_equal(text, "plaintext", 9);
    }
}

static void any_changed_bit_is_refused(void **state)
{
    struct {
        uint8_t context[4], tag[CRYPTO_TAG_SIZE], cipher[9];
    } stored = {"ctx"};
    const struct seal seal = {*state, SEAL_OBJECT, stored.context, sizeof stored.context};
    crypto_seal(&seal, (const uint8_t *)"plaintext", 9, stored.cipher, 9, stored.tag);
    for (size_t bit = 0; bit < 8 * sizeof stored; bit++) {
        uint8_t plain[9];
        ((uint8_t *)&stored)[bit / 8] ^= 1 << bit % 8;
        assert_int_equal(crypto_unseal(&seal, stored.tag, stored.cipher, 9, plain), -EBADMSG);
        assert_hex(plain, "000000000000000000");
        ((uint8_t *)&stored)[bit / 8] ^= 1 << bit % 8;
    }
}

static void filler_follows_from_position(void **state)
{
    uint8_t whole[8 * 4096];
    uint8_t part[16];
    crypto_filler(*state, 4096, 0, whole, sizeof whole);
    assert_hex(whole + 7 * 4096, "044f2a35a4af036a2a37798e1ab036e3");
    for (size_t offset = 0; offset < sizeof whole; offset += sizeof part) {
        crypto_filler(*state, 4096, offset, part, sizeof part);
        assert_memory_equal(part, whole + offset, sizeof part);
    }
    uint64_t pages, offset;
    assert_int_equal(
        crypto_filler_origin(hex(COUNTING_KEY).bytes, whole + 7 * 4096, &pages, &offset), 0);
    assert_true(pages == 4096 && offset == 7 * 4096);
}

static void keyed_hashes(void **state)
{
    const uint8_t *name = (const uint8_t *)"name";
    assert_int_equal(crypto_priority(*state, name, 4), UINT64_C(0x1a9768cec49eebd6));
    uint8_t id[CRYPTO_ID_SIZE] = {0};
    crypto_path_id(*state, id, name, 4, id);
    assert_hex(id, "5d82c9ae16c398878e25193803e5baa1");
    uint8_t mac[CRYPTO_HASH_SIZE];
    assert_int_equal(crypto_header_mac(hex(COUNTING_KEY).bytes, (const uint8_t *)"header", 6, mac),
                     0);
    assert_hex(mac, "5fc947183f0d0524eaa0bf786d7df2594d1dd631fd17a5b8b8808b9c86f9873b");
    uint8_t salt[CRYPTO_SALT_SIZE];
    assert_int_equal(crypto_salt(hex(COUNTING_KEY).bytes, salt), 0);
    assert_hex(salt, "eb19b42b5523e1e8b79adfc33f2170cc1f32cfd93bbd7195f41195ef696767c2");
}

struct worker {
    pthread_t thread;
    struct keys *keys;
    uint64_t number;
    uint8_t expected[LONG_BYTES];
    unsigned mismatches;
};

static void *work(void *argument)
{
    struct worker *worker = argument;
    for (int round = 0; round < ROUNDS; round++) {
        uint8_t filler[LONG_BYTES];
        crypto_filler(worker->keys, worker->number, 0, filler, sizeof filler);
        worker->mismatches += memcmp(filler, worker->expected, sizeof filler) != 0;
    }
    return NULL;
}

static void threads_share_keys(void **state)
{
    struct worker *workers = test_calloc(THREADS, sizeof *workers);
    for (size_t i = 0; i < THREADS; i++) {
        workers[i].keys = *state;
        workers[i].number = i;
        crypto_filler(*state, i, 0, workers[i].expected, LONG_BYTES);
    }
    for (size_t i = 0; i < THREADS; i++)
        assert_int_equal(pthread_create(&workers[i].thread, NULL, work, &workers[i]), 0);
    for (size_t i = 0; i < THREADS; i++) {
        pthread_join(workers[i].thread, NULL);
        assert_int_equal(workers[i].mismatches, 0);
    }
    test_free(workers);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_purpose_has_its_own_keys),
        cmocka_unit_test(any_changed_bit_is_refused),
        cmocka_unit_test(filler_follows_from_position),
        cmocka_unit_test(keyed_hashes),
        cmocka_unit_test(threads_share_keys),
    };
    return cmocka_run_group_tests(tests, derive, release);
}
