/* Plain SHA-256 of a stream, for digests that other programs must be able to check. */
#ifndef CRYPTO_DIGEST_H
#define CRYPTO_DIGEST_H

#include <stddef.h>
#include <stdint.h>

#define DIGEST_SIZE 32

struct digest;

/* NULL if the library cannot provide it. */
struct digest *digest_new(void);
/* Accepts NULL. */
void digest_free(struct digest *digest);

/* Each returns 0 or -EIO. One digest can serve many streams in turn. */
int digest_start(struct digest *digest);
int digest_add(struct digest *digest, const uint8_t *data, size_t size);
int digest_finish(struct digest *digest, uint8_t out[DIGEST_SIZE]);

#endif
