#include "crypto/shamir.h"

#include <errno.h>
#include <libgfshare.h>
#include <stdlib.h>

/* The library draws coefficients with this, and also overwrites its memory before freeing it. It
 * takes no failure, and to go on without random bytes would make each share the key itself. */
static void fill_random(unsigned char *out, unsigned size)
{
    if (crypto_random(out, size) < 0)
        abort();
}

int shamir_split(const uint8_t key[CRYPTO_KEY_SIZE], unsigned needed, unsigned count,
                 struct shamir_point *points)
{
    uint8_t xs[SHAMIR_POINTS_MAX];
    for (unsigned i = 0; i < count; i++)
        xs[i] = points[i].x = (uint8_t)(i + 1);
    gfshare_fill_rand = fill_random;
    gfshare_ctx *context = gfshare_ctx_init_enc(xs, count, (uint8_t)needed, CRYPTO_KEY_SIZE);
    if (!context)
        return -ENOMEM;
    gfshare_ctx_enc_setsecret(context, (uint8_t *)key);
    for (unsigned i = 0; i < count; i++)
        gfshare_ctx_enc_getshare(context, (uint8_t)i, points[i].y);
    gfshare_ctx_free(context);
    return 0;
}

int shamir_join(const struct shamir_point *points, unsigned count, uint8_t key[CRYPTO_KEY_SIZE])
{
    uint8_t xs[SHAMIR_POINTS_MAX];
    for (unsigned i = 0; i < count; i++)
        xs[i] = points[i].x;
    gfshare_fill_rand = fill_random;
    gfshare_ctx *context = gfshare_ctx_init_dec(xs, count, CRYPTO_KEY_SIZE);
    if (!context)
        return -ENOMEM;
    for (unsigned i = 0; i < count; i++)
        gfshare_ctx_dec_giveshare(context, (uint8_t)i, (uint8_t *)points[i].y);
    gfshare_ctx_dec_extract(context, key);
    gfshare_ctx_free(context);
    return 0;
}
