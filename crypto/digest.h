/* Plain SHA-256 of a stream, for digests that other programs must be able to check. */
#ifndef CRYPTO_DIGEST_H
#define CRYPTO_DIGEST_H

#include <stddef.h>
#include <stdint.h>

#define DIGEST_SIZE 32

struct hasher;

/* NULL if the library cannot provide it. */
struct hasher *hasher_new(void);
/* Accepts NULL. */
void hasher_free(struct hasher *hasher);

/* Each returns 0 or -EIO. One hasher can serve many streams in turn. */
int hasher_start(struct hasher *hasher);
int hasher_add(struct hasher *hasher, const uint8_t *data, size_t size);
int hasher_finish(struct hasher *hasher, uint8_t out[DIGEST_SIZE]);

#endif
