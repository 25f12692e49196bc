/* Where crypto_stretch does its work. Private to this layer. */
#ifndef CRYPTO_STRETCH_H
#define CRYPTO_STRETCH_H

#include "crypto/master.h"

typedef int stretch_function(const struct kdf_cost *cost, const uint8_t *secret, size_t size,
                             const uint8_t *salt, uint8_t *key);

/* In the calling process, which is the default. */
stretch_function stretch_here;
void stretch_choose(stretch_function *function);

#endif
