/* Shares of a master key, as "Recovery keys and shares" in docs/format.md defines their bytes. Keep
 * them, and a struct share_set, in locked memory. */
#ifndef FS_FORMAT_SHARE_H
#define FS_FORMAT_SHARE_H

#include "crypto/shamir.h"
#include "fs/util/report.h"

enum { SHARE_BYTES = 42, SHARES_NEEDED_MIN = 2, SPLIT_ID_BYTES = 4 };

/* Writes `count` shares, one after another. Every call makes a new split.
 * SHARES_NEEDED_MIN <= needed <= count <= SHAMIR_POINTS_MAX. */
int share_split(const uint8_t master[CRYPTO_KEY_SIZE], unsigned needed, unsigned count,
                uint8_t *shares);

bool share_checksum_holds(const uint8_t share[SHARE_BYTES]);

/* Different shares of one split. All zero is empty. */
struct share_set {
    unsigned count;
    unsigned needed;
    uint8_t split_id[SPLIT_ID_BYTES];
    struct shamir_point points[SHAMIR_POINTS_MAX];
};

/* Takes a share whose checksum holds. -EINVAL, with the cause, for one that is not valid, is of
 * another split, or is already there. */
int share_set_add(struct share_set *set, const uint8_t share[SHARE_BYTES], struct cause *cause);
/* -EINVAL, with the cause, if there are too few. The set must not be empty. */
int share_set_join(const struct share_set *set, uint8_t master[CRYPTO_KEY_SIZE],
                   struct cause *cause);

#endif
