#include "rbst/siphash.h"

#include <endian.h>
#include <string.h>

struct sip {
    uint64_t v0, v1, v2, v3;
};

static uint64_t load_word(const uint8_t *bytes)
{
    uint64_t word;

    memcpy(&word, bytes, sizeof word);
    return le64toh(word);
}

static uint64_t rotate(uint64_t word, unsigned bits)
{
    return word << bits | word >> (64 - bits);
}

static inline void mix(struct sip *s, unsigned rounds)
{
    while (rounds--) {
        s->v0 += s->v1;
        s->v2 += s->v3;
        s->v1 = rotate(s->v1, 13) ^ s->v0;
        s->v3 = rotate(s->v3, 16) ^ s->v2;
        s->v0 = rotate(s->v0, 32) + s->v3;
        s->v2 += s->v1;
        s->v1 = rotate(s->v1, 17) ^ s->v2;
        s->v3 = rotate(s->v3, 21) ^ s->v0;
        s->v2 = rotate(s->v2, 32);
    }
}

static inline void absorb_word(struct sip *s, uint64_t word)
{
    s->v3 ^= word;
    mix(s, 2);
    s->v0 ^= word;
}

static struct sip absorb(const uint8_t *key, struct rbst_bytes message, uint64_t tweak)
{
    uint64_t k0 = load_word(key), k1 = load_word(key + 8);
    struct sip s = {k0 ^ 0x736f6d6570736575, k1 ^ 0x646f72616e646f6d ^ tweak,
                    k0 ^ 0x6c7967656e657261, k1 ^ 0x7465646279746573};
    uint64_t last = (uint64_t)message.size << 56;
    size_t at = 0;

    for (; message.size - at >= 8; at += 8)
        absorb_word(&s, load_word(message.data + at));
    for (; at < message.size; at++)
        last |= (uint64_t)message.data[at] << at % 8 * 8;
    absorb_word(&s, last);
    return s;
}

static uint64_t squeeze(struct sip *s)
{
    mix(s, 4);
    return s->v0 ^ s->v1 ^ s->v2 ^ s->v3;
}

uint64_t rbst_siphash64(const uint8_t key[RBST_SEED_SIZE], struct rbst_bytes message)
{
    struct sip s = absorb(key, message, 0);

    s.v2 ^= 0xff;
    return squeeze(&s);
}

void rbst_siphash128(const uint8_t key[RBST_SEED_SIZE], struct rbst_bytes message, uint8_t out[16])
{
    struct sip s = absorb(key, message, 0xee);
    uint64_t words[2];

    s.v2 ^= 0xee;
    words[0] = htole64(squeeze(&s));
    s.v1 ^= 0xdd;
    words[1] = htole64(squeeze(&s));
    memcpy(out, words, sizeof words);
}
