/*
 * Keys, sealing, keyed hashes and filler, as docs/format.md defines them. The only layer that
 * sees OpenSSL, Argon2 or libgfshare.
 *
 * Any number of threads may use one struct keys at once. Calls that take keys do not fail: the
 * library contexts that they need are made with the keys, and reused.
 */
#ifndef CRYPTO_CRYPTO_H
#define CRYPTO_CRYPTO_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define CRYPTO_KEY_SIZE 32
#define CRYPTO_TAG_SIZE 16
#define CRYPTO_ID_SIZE 16

/* The working keys of one volume, in locked memory. */
struct keys;

int keys_derive(const uint8_t master[CRYPTO_KEY_SIZE], struct keys **keys);
/* Wipes and frees. Accepts NULL. */
void keys_free(struct keys *keys);

enum seal_purpose {
    SEAL_OBJECT,
    SEAL_TABLE,
    SEAL_SUPERBLOCK,
    SEAL_JOURNAL,
    SEAL_ROSTER,
    SEAL_PURPOSES,
};

/* What a plaintext is bound to, beside its own bytes. */
struct seal {
    struct keys *keys;
    enum seal_purpose purpose;
    const uint8_t *context;
    size_t context_size;
};

/* Seals `size` bytes into `padded` >= size bytes of ciphertext. May work in place. */
void crypto_seal(const struct seal *seal, const uint8_t *plain, size_t size, uint8_t *cipher,
                 size_t padded, uint8_t tag[CRYPTO_TAG_SIZE]);

/* The tag that crypto_seal would give. */
void crypto_tag(const struct seal *seal, const uint8_t *plain, size_t size,
                uint8_t tag[CRYPTO_TAG_SIZE]);

/* Decrypts the first `size` bytes and checks them against the tag: 0, or -EBADMSG with `plain`
 * wiped. May work in place. */
int crypto_unseal(const struct seal *seal, const uint8_t tag[CRYPTO_TAG_SIZE],
                  const uint8_t *cipher, size_t size, uint8_t *plain);

/* Decrypts without authenticating: to learn a length before crypto_unseal, to look at padding, or
 * for ciphertext that has never left memory. May work in place. */
void crypto_peek(const struct seal *seal, const uint8_t tag[CRYPTO_TAG_SIZE], const uint8_t *cipher,
                 size_t size, uint8_t *plain);

/* Writes the filler for `size` bytes at byte `offset` of an image of `pages` pages. Both are
 * multiples of 16. */
void crypto_filler(struct keys *keys, uint64_t pages, uint64_t offset, uint8_t *out, size_t size);

uint64_t crypto_priority(struct keys *keys, const uint8_t *key, size_t size);

/* The id of a path, from its directory's id and its last name. `id` may be `parent`. */
void crypto_path_id(struct keys *keys, const uint8_t parent[CRYPTO_ID_SIZE], const uint8_t *name,
                    size_t size, uint8_t id[CRYPTO_ID_SIZE]);

int crypto_random(uint8_t *out, size_t size);

#endif
