#include "crypto/shamir.h"

#include <errno.h>
#include <libgfshare.h>
#include <pthread.h>
#include <string.h>

/* libgfshare draws coefficients, and overwrites its memory before freeing it, through one global
 * hook that takes no context and cannot fail. Each call borrows the hook, under this lock. */
static struct {
    pthread_mutex_t lock;
    gfshare_rand_func_t before;
    int failure;
} hook = {PTHREAD_MUTEX_INITIALIZER};

static void fill_random(unsigned char *out, unsigned size)
{
    int error = crypto_random(out, size);
    if (error < 0) {
        hook.failure = error;
        explicit_bzero(out, size);
    }
}

static void hook_borrow(void)
{
    pthread_mutex_lock(&hook.lock);
    hook.before = gfshare_fill_rand;
    hook.failure = 0;
    gfshare_fill_rand = fill_random;
}

/* Passes on `result`. */
static int hook_return(int result)
{
    gfshare_fill_rand = hook.before;
    pthread_mutex_unlock(&hook.lock);
    return result;
}

int shamir_split(const uint8_t key[CRYPTO_KEY_SIZE], unsigned needed, unsigned count,
                 struct shamir_point *points)
{
    uint8_t xs[SHAMIR_POINTS_MAX];
    for (unsigned i = 0; i < count; i++)
        xs[i] = points[i].x = (uint8_t)(i + 1);
    hook_borrow();
    gfshare_ctx *context = gfshare_ctx_init_enc(xs, count, (uint8_t)needed, CRYPTO_KEY_SIZE);
    if (!context)
        return hook_return(-ENOMEM);
    gfshare_ctx_enc_setsecret(context, (uint8_t *)key);
    int failure = hook.failure; /* without random coefficients, each share would be the key */
    for (unsigned i = 0; i < count && !failure; i++)
        gfshare_ctx_enc_getshare(context, (uint8_t)i, points[i].y);
    gfshare_ctx_free(context);
    return hook_return(failure);
}

int shamir_join(const struct shamir_point *points, unsigned count, uint8_t key[CRYPTO_KEY_SIZE])
{
    uint8_t xs[SHAMIR_POINTS_MAX];
    for (unsigned i = 0; i < count; i++)
        xs[i] = points[i].x;
    hook_borrow();
    gfshare_ctx *context = gfshare_ctx_init_dec(xs, count, CRYPTO_KEY_SIZE);
    if (!context)
        return hook_return(-ENOMEM);
    for (unsigned i = 0; i < count; i++)
        gfshare_ctx_dec_giveshare(context, (uint8_t)i, (uint8_t *)points[i].y);
    gfshare_ctx_dec_extract(context, key);
    gfshare_ctx_free(context);
    return hook_return(0);
}
