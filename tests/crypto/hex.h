/* Test vectors, written as they are published. */
#ifndef TESTS_CRYPTO_HEX_H
#define TESTS_CRYPTO_HEX_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

struct hex {
    uint8_t bytes[64];
    size_t size;
};

static inline struct hex hex(const char *text)
{
    struct hex value = {.size = strlen(text) / 2};
    assert_true(value.size <= sizeof value.bytes);
    for (size_t i = 0; i < value.size; i++)
        value.bytes[i] = (uint8_t)strtoul((char[]){text[2 * i], text[2 * i + 1], 0}, NULL, 16);
    return value;
}

static inline void assert_hex(const uint8_t *actual, const char *text)
{
    struct hex expected = hex(text);
    assert_memory_equal(actual, expected.bytes, expected.size);
}

#define COUNTING_KEY "000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f"

#endif
