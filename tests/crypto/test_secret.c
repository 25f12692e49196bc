/* Looks through this process's own memory for keys. */
#include "crypto/hmac.h"
#include "crypto/secret.h"
#include "tests/crypto/hex.h"

#include <stdio.h>
#include <sys/prctl.h>
#include <sys/resource.h>

/* A sanitizer makes mlock do nothing, and maps terabytes. */
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define CAN_SEARCH false
#else
#define CAN_SEARCH true
#endif

struct copies {
    unsigned locked;
    unsigned unlocked;
};

/* The key is held inverted, so that the search does not find its own copy. */
static unsigned count_in(const uint8_t *start, const uint8_t *end, const uint8_t *inverted)
{
    unsigned count = 0;
    for (; start + CRYPTO_KEY_SIZE <= end; start++) {
        size_t same = 0;
        while (same < CRYPTO_KEY_SIZE && (start[same] ^ inverted[same]) == 0xff)
            same++;
        count += same == CRYPTO_KEY_SIZE;
    }
    return count;
}

static struct copies find_copies(const uint8_t *inverted)
{
    struct copies copies = {0};
    FILE *maps = fopen("/proc/self/smaps", "r");
    assert_non_null(maps);
    unsigned found = 0;
    for (char line[1024]; fgets(line, sizeof line, maps);) {
        char *rest;
        uintptr_t start = strtoul(line, &rest, 16);
        if (*rest == '-') {
            uintptr_t end = strtoul(rest + 1, &rest, 16);
            bool writable = strncmp(rest, " rw", 3) == 0;
            found = writable ? count_in((uint8_t *)start, (uint8_t *)end, inverted) : 0;
        } else if (strncmp(line, "VmFlags:", 8) == 0) {
            *(strstr(line, " lo") ? &copies.locked : &copies.unlocked) += found;
        }
    }
    fclose(maps);
    return copies;
}

static void cipher_keys_are_locked_then_wiped(void **state)
{
    (void)state;
    struct rlimit limit;
    if (!CAN_SEARCH || getrlimit(RLIMIT_MEMLOCK, &limit) < 0 || limit.rlim_cur < 4 << 20)
        skip();
    struct hex master = hex(COUNTING_KEY);
    uint8_t inverted[CRYPTO_KEY_SIZE];
    assert_int_equal(hkdf(master.bytes, master.size, KEY_INFO("object cipher"), inverted), 0);
    for (size_t i = 0; i < sizeof inverted; i++)
        inverted[i] ^= 0xff;

    struct keys *keys;
    assert_int_equal(keys_derive(master.bytes, &keys), 0);
    struct copies in_use = find_copies(inverted);
    keys_free(keys);
    if (in_use.locked + in_use.unlocked == 0)
        skip(); /* only with AES instructions does a key schedule start with its key */
    assert_int_equal(in_use.unlocked, 0);
    struct copies after = find_copies(inverted);
    assert_int_equal(after.locked + after.unlocked, 0);
}

static void the_process_cannot_dump_core(void **state)
{
    (void)state;
    struct rlimit limit;
    assert_int_equal(getrlimit(RLIMIT_CORE, &limit), 0);
    assert_int_equal(limit.rlim_max, 0);
    assert_int_equal(prctl(PR_GET_DUMPABLE), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(cipher_keys_are_locked_then_wiped),
        cmocka_unit_test(the_process_cannot_dump_core),
    };
    return crypto_protect_process() < 0 ? 1 : cmocka_run_group_tests(tests, NULL, NULL);
}
