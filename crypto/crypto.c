#include "crypto/crypto.h"

#include "crypto/ctr.h"
#include "crypto/hmac.h"
#include "crypto/secret.h"

#include <endian.h>
#include <errno.h>
#include <string.h>
#include <sys/random.h>

struct keys {
    struct ctr ciphers[SEAL_PURPOSES];
    struct ctr filler;
    struct hmac tags[SEAL_PURPOSES];
    struct hmac priority;
    struct hmac path;
    uint8_t scratch[CRYPTO_KEY_SIZE]; /* so that no key is ever on the stack */
};

static const struct {
    const char *tag;
    const char *cipher;
} purposes[SEAL_PURPOSES] = {
    [SEAL_OBJECT] = {KEY_INFO("object tag"), KEY_INFO("object cipher")},
    [SEAL_TABLE] = {KEY_INFO("table tag"), KEY_INFO("table cipher")},
    [SEAL_SUPERBLOCK] = {KEY_INFO("superblock tag"), KEY_INFO("superblock cipher")},
    [SEAL_JOURNAL] = {KEY_INFO("journal tag"), KEY_INFO("journal cipher")},
    [SEAL_ROSTER] = {KEY_INFO("roster tag"), KEY_INFO("roster cipher")},
};

static bool derive_hmac(struct keys *keys, const uint8_t *master, const char *info,
                        struct hmac *hmac)
{
    return hkdf(master, CRYPTO_KEY_SIZE, info, keys->scratch) == 0 &&
           hmac_init(hmac, keys->scratch, CRYPTO_KEY_SIZE) == 0;
}

static bool derive_ctr(struct keys *keys, const uint8_t *master, const char *info, struct ctr *ctr)
{
    return hkdf(master, CRYPTO_KEY_SIZE, info, keys->scratch) == 0 &&
           ctr_init(ctr, keys->scratch) == 0;
}

int keys_derive(const uint8_t master[CRYPTO_KEY_SIZE], struct keys **keys)
{
    struct keys *made = secret_alloc(sizeof *made);
    bool done = made && derive_ctr(made, master, KEY_INFO("filler"), &made->filler) &&
                derive_hmac(made, master, KEY_INFO("priority"), &made->priority) &&
                derive_hmac(made, master, KEY_INFO("path"), &made->path);
    for (size_t i = 0; done && i < SEAL_PURPOSES; i++)
        done = derive_hmac(made, master, purposes[i].tag, &made->tags[i]) &&
               derive_ctr(made, master, purposes[i].cipher, &made->ciphers[i]);
    if (!done) {
        keys_free(made);
        return -ENOMEM;
    }
    *keys = made;
    return 0;
}

void keys_free(struct keys *keys)
{
    if (!keys)
        return;
    for (size_t i = 0; i < SEAL_PURPOSES; i++) {
        ctr_free(&keys->ciphers[i]);
        hmac_free(&keys->tags[i]);
    }
    hmac_free(&keys->priority);
    hmac_free(&keys->path);
    ctr_free(&keys->filler);
    secret_free(keys);
}

static void seal_mac(const struct seal *seal, const uint8_t *plain, size_t size,
                     uint8_t mac[CRYPTO_HASH_SIZE])
{
    hmac_compute(&seal->keys->tags[seal->purpose], seal->context, seal->context_size, plain, size,
                 mac);
}

void crypto_seal(const struct seal *seal, const uint8_t *plain, size_t size, uint8_t *cipher,
                 size_t padded, uint8_t tag[CRYPTO_TAG_SIZE])
{
    uint8_t mac[CRYPTO_HASH_SIZE];
    seal_mac(seal, plain, size, mac);
    ctr_apply(&seal->keys->ciphers[seal->purpose], mac, plain, size, cipher, padded);
    memcpy(tag, mac, CRYPTO_TAG_SIZE);
}

void crypto_tag(const struct seal *seal, const uint8_t *plain, size_t size,
                uint8_t tag[CRYPTO_TAG_SIZE])
{
    uint8_t mac[CRYPTO_HASH_SIZE];
    seal_mac(seal, plain, size, mac);
    memcpy(tag, mac, CRYPTO_TAG_SIZE);
}

int crypto_unseal(const struct seal *seal, const uint8_t tag[CRYPTO_TAG_SIZE],
                  const uint8_t *cipher, size_t size, uint8_t *plain)
{
    uint8_t mac[CRYPTO_HASH_SIZE];
    crypto_peek(seal, tag, cipher, size, plain);
    seal_mac(seal, plain, size, mac);
    if (crypto_equal(mac, tag, CRYPTO_TAG_SIZE))
        return 0;
    if (size)
        explicit_bzero(plain, size);
    return -EBADMSG;
}

void crypto_peek(const struct seal *seal, const uint8_t tag[CRYPTO_TAG_SIZE], const uint8_t *cipher,
                 size_t size, uint8_t *plain)
{
    ctr_apply(&seal->keys->ciphers[seal->purpose], tag, cipher, size, plain, size);
}

void crypto_filler(struct keys *keys, uint64_t pages, uint64_t offset, uint8_t *out, size_t size)
{
    const uint64_t iv[2] = {htobe64(pages), htobe64(offset / CTR_IV_SIZE)};
    ctr_apply(&keys->filler, (const uint8_t *)iv, NULL, 0, out, size);
}

uint64_t crypto_priority(struct keys *keys, const uint8_t *key, size_t size)
{
    uint8_t mac[CRYPTO_HASH_SIZE];
    uint64_t priority;
    hmac_compute(&keys->priority, NULL, 0, key, size, mac);
    memcpy(&priority, mac, sizeof priority);
    return le64toh(priority);
}

void crypto_path_id(struct keys *keys, const uint8_t parent[CRYPTO_ID_SIZE], const uint8_t *name,
                    size_t size, uint8_t id[CRYPTO_ID_SIZE])
{
    uint8_t mac[CRYPTO_HASH_SIZE];
    hmac_compute(&keys->path, parent, CRYPTO_ID_SIZE, name, size, mac);
    memcpy(id, mac, CRYPTO_ID_SIZE);
}

int crypto_random(uint8_t *out, size_t size)
{
    for (size_t done = 0; done < size;) {
        ssize_t got = getrandom(out + done, size - done, 0);
        if (got < 0 && errno != EINTR)
            return -errno;
        done += got > 0 ? (size_t)got : 0;
    }
    return 0;
}
