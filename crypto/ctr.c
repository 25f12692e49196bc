#include "crypto/ctr.h"

#include <errno.h>
#include <openssl/evp.h>
#include <sched.h>
#include <stdlib.h>

/* Small enough to stay in the first-level cache. */
static const uint8_t zeros[8192];

int ctr_init(struct ctr *ctr, const uint8_t key[CRYPTO_KEY_SIZE])
{
    EVP_CIPHER *cipher = EVP_CIPHER_fetch(NULL, "AES-256-CTR", NULL);
    bool done = cipher != NULL;
    for (size_t i = 0; done && i < CTR_LANES; i++) {
        struct ctr_lane *lane = &ctr->lanes[i];
        pthread_mutex_init(&lane->lock, NULL);
        lane->context = EVP_CIPHER_CTX_new();
        done = lane->context && EVP_EncryptInit_ex2(lane->context, cipher, key, NULL, NULL);
    }
    EVP_CIPHER_free(cipher);
    return done ? 0 : -ENOMEM;
}

void ctr_free(struct ctr *ctr)
{
    for (size_t i = 0; i < CTR_LANES && ctr->lanes[i].context; i++) {
        EVP_CIPHER_CTX_free(ctr->lanes[i].context);
        pthread_mutex_destroy(&ctr->lanes[i].lock);
    }
}

/* Starts at this processor's own lane, which is most likely free and in its cache. */
static struct ctr_lane *lane_take(struct ctr *ctr)
{
    unsigned first = (unsigned)sched_getcpu() % CTR_LANES;
    for (unsigned i = 0; i < CTR_LANES; i++) {
        struct ctr_lane *lane = &ctr->lanes[(first + i) % CTR_LANES];
        if (pthread_mutex_trylock(&lane->lock) == 0)
            return lane;
    }
    pthread_mutex_lock(&ctr->lanes[first].lock);
    return &ctr->lanes[first];
}

/* A keyed context cannot fail. If it did, going on would put plaintext in the image. */
static void require(int success)
{
    if (!success)
        abort();
}

/* Encrypts `in`, or zeros if it is NULL. */
static void lane_encrypt(struct ctr_lane *lane, const uint8_t *in, uint8_t *out, size_t size)
{
    size_t most = in ? (size_t)1 << 30 : sizeof zeros;
    for (size_t done = 0; done < size; done += most) {
        int step = (int)(size - done < most ? size - done : most);
        require(EVP_EncryptUpdate(lane->context, out + done, &step, in ? in + done : zeros, step));
    }
}

void ctr_apply(struct ctr *ctr, const uint8_t iv[CTR_IV_SIZE], const uint8_t *in, size_t size,
               uint8_t *out, size_t padded)
{
    struct ctr_lane *lane = lane_take(ctr);
    require(EVP_EncryptInit_ex2(lane->context, NULL, NULL, iv, NULL));
    lane_encrypt(lane, in, out, size);
    if (padded > size)
        lane_encrypt(lane, NULL, out + size, padded - size);
    pthread_mutex_unlock(&lane->lock);
}
