/* Shamir's secret sharing of a key, from libgfshare. */
#ifndef CRYPTO_SHAMIR_H
#define CRYPTO_SHAMIR_H

#include "crypto/crypto.h"

#define SHAMIR_POINTS_MAX 255u

struct shamir_point {
    uint8_t x; /* not 0 */
    uint8_t y[CRYPTO_KEY_SIZE];
};

/* Makes the points with x from 1 to `count`. Any `needed` of them give the key, and fewer say
 * nothing of it. 1 <= needed <= count <= SHAMIR_POINTS_MAX. */
int shamir_split(const uint8_t key[CRYPTO_KEY_SIZE], unsigned needed, unsigned count,
                 struct shamir_point *points);

/* The points must differ in x. Too few of them give a wrong key, and no error. */
int shamir_join(const struct shamir_point *points, unsigned count, uint8_t key[CRYPTO_KEY_SIZE]);

#endif
