/* The header page: its bytes, its limits, and the master key that it guards. No I/O. */
#ifndef FS_FORMAT_HEADER_H
#define FS_FORMAT_HEADER_H

#include "crypto/master.h"
#include "fs/format/geometry.h"
#include "fs/format/holders.h"
#include "fs/format/stripes.h"

#define HEADER_BYTES 208u /* the rest of the page is zero, unless there is a roster */
#define KDF_MEMORY_KIB_MAX 4194304u
#define KDF_COST_DEFAULT ((struct kdf_cost){.memory_kib = 262144, .passes = 3, .lanes = 4})

struct header {
    struct geometry geometry;
    struct kdf_cost kdf;
    uint8_t salt[CRYPTO_SALT_SIZE];
    /* The one holder's wrapped key or, with a roster, the hash of `holders`. Either way, two
     * headers of one key have the same holders just if this is equal. */
    uint8_t wrapped[CRYPTO_WRAPPED_SIZE];
    uint8_t mac[CRYPTO_HASH_SIZE];
    bool has_roster;                /* the holders are anything but one with no label */
    uint8_t holders[HOLDERS_BYTES]; /* as holders_encode gives them, or else zero */
};

/* What opens an image. */
struct secret {
    uint8_t *bytes;
    size_t size;
    bool is_master; /* a recovery key: CRYPTO_KEY_SIZE bytes */
    /* Only for a passphrase: its text before it was normalised. It is freed with `bytes`. */
    const uint8_t *typed;
    size_t typed_size;
};

/* Checks all that can be checked without a key, and derives the geometry. Fails, with the cause, as
 * -ERR_NOT_IMAGE for what is no header, -ERR_UNKNOWN_FORMAT for an unknown version or feature,
 * -ERR_HALF_COPIED for replicate's marker, -ERR_DAMAGED for a wrong checksum, and -EINVAL for a
 * field beyond its limits.
 */
int header_decode(const uint8_t page[PAGE_BYTES], struct header *header, struct cause *cause);
void header_encode(const struct header *header, uint8_t page[PAGE_BYTES]);
/* Whether the page is as some version of rbstfs wrote it, neither torn nor damaged. */
bool header_checksum_holds(const uint8_t page[PAGE_BYTES]);
/* The length of the image, in pages, that even a damaged copy claims. */
uint64_t header_claimed_pages(const uint8_t page[PAGE_BYTES]);
/* For the header of a final image. */
struct stripes header_stripes(const struct header *header);

/* Checks the limits and derives the geometry, or returns -EINVAL with the cause. */
int header_check(struct header *header, struct cause *cause);

/* Completes a header whose geometry and cost are set, with a new random master key, its salt, and
 * the secret as its only holder. */
int header_generate(struct header *header, const struct secret *secret,
                    uint8_t master[CRYPTO_KEY_SIZE], struct cause *cause);
/* Makes a secret the only holder, with no label, at the header's cost. The salt stays. */
int header_wrap(struct header *header, const struct secret *secret,
                const uint8_t master[CRYPTO_KEY_SIZE], struct cause *cause);
/* Renews the MAC, after a change of geometry. */
int header_sign(struct header *header, const uint8_t master[CRYPTO_KEY_SIZE]);

/* Yields the master key and authenticates the header, with one key derivation at most:
 * -ERR_WRONG_SECRET for a wrong secret, -ERR_DAMAGED for a header that was altered. `opener`
 * becomes the wrapped key that the secret opened, or zero for a recovery key. */
int header_unlock(const struct header *header, const struct secret *secret,
                  uint8_t master[CRYPTO_KEY_SIZE], uint8_t opener[CRYPTO_WRAPPED_SIZE],
                  struct cause *cause);

/* The holders of a header that the key has unlocked. */
int header_get_holders(const struct header *header, const uint8_t master[CRYPTO_KEY_SIZE],
                       struct holders *holders);
/* Replaces them, and renews the MAC. */
int header_set_holders(struct header *header, const uint8_t master[CRYPTO_KEY_SIZE],
                       const struct holders *holders);
/* Sets holder->wrapped for a secret, at the header's salt and cost. */
int header_wrap_holder(const struct header *header, const struct secret *secret,
                       const uint8_t master[CRYPTO_KEY_SIZE], struct holder *holder,
                       struct cause *cause);

#endif
