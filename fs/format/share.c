#include "fs/format/share.h"

#include "crypto/master.h"
#include "crypto/secret.h"
#include "fs/util/cleanup.h"

#include <errno.h>
#include <string.h>

enum {
    NUMBER_AT = 0,
    NEEDED_AT = 1,
    SPLIT_ID_AT = 2,
    VALUE_AT = SPLIT_ID_AT + SPLIT_ID_BYTES,
    CHECKSUM_AT = VALUE_AT + CRYPTO_KEY_SIZE,
    CHECKSUM_BYTES = SHARE_BYTES - CHECKSUM_AT,
};

int share_split(const uint8_t master[CRYPTO_KEY_SIZE], unsigned needed, unsigned count,
                uint8_t *shares)
{
    CLEANUP(secret_free_at) struct shamir_point *points = secret_alloc(count * sizeof *points);
    if (!points)
        return -ENOMEM;
    uint8_t split_id[SPLIT_ID_BYTES];
    TRY(crypto_random(split_id, sizeof split_id));
    TRY(shamir_split(master, needed, count, points));
    for (size_t i = 0; i < count; i++) {
        uint8_t *share = shares + i * SHARE_BYTES;
        uint8_t hash[CRYPTO_HASH_SIZE];
        share[NUMBER_AT] = points[i].x;
        share[NEEDED_AT] = (uint8_t)needed;
        memcpy(share + SPLIT_ID_AT, split_id, sizeof split_id);
        memcpy(share + VALUE_AT, points[i].y, CRYPTO_KEY_SIZE);
        crypto_sha256(share, CHECKSUM_AT, hash);
        memcpy(share + CHECKSUM_AT, hash, CHECKSUM_BYTES);
    }
    return 0;
}

bool share_checksum_holds(const uint8_t share[SHARE_BYTES])
{
    uint8_t hash[CRYPTO_HASH_SIZE];
    crypto_sha256(share, CHECKSUM_AT, hash);
    return memcmp(hash, share + CHECKSUM_AT, CHECKSUM_BYTES) == 0;
}

int share_set_add(struct share_set *set, const uint8_t share[SHARE_BYTES], struct cause *cause)
{
    if (share[NUMBER_AT] == 0 || share[NEEDED_AT] < SHARES_NEEDED_MIN)
        return cause_set(cause, -EINVAL, "this is no share that rbstfs made");
    if (set->count == 0) {
        set->needed = share[NEEDED_AT];
        memcpy(set->split_id, share + SPLIT_ID_AT, SPLIT_ID_BYTES);
    }
    if (set->needed != share[NEEDED_AT] ||
        memcmp(set->split_id, share + SPLIT_ID_AT, SPLIT_ID_BYTES) != 0)
        return cause_set(cause, -EINVAL,
                         "this share is of another split than the first; shares that were printed "
                         "together agree in their third group of digits");
    for (size_t i = 0; i < set->count; i++) {
        if (set->points[i].x == share[NUMBER_AT])
            return cause_set(cause, -EINVAL, "share %02x is repeated: each may be given only once",
                             share[NUMBER_AT]);
    }
    /* Their numbers differ and none is 0, so there is room. */
    struct shamir_point *point = &set->points[set->count++];
    point->x = share[NUMBER_AT];
    memcpy(point->y, share + VALUE_AT, CRYPTO_KEY_SIZE);
    return 0;
}

int share_set_join(const struct share_set *set, uint8_t master[CRYPTO_KEY_SIZE],
                   struct cause *cause)
{
    if (set->count < set->needed)
        return cause_set(cause, -EINVAL, "too few shares: %u given, and %u are needed", set->count,
                         set->needed);
    return shamir_join(set->points, set->count, master);
}
