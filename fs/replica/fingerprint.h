/* Enough of a side's image to tell whether a writer that no lock shows, such as one on another
 * machine, has changed it. */
#ifndef FS_REPLICA_FINGERPRINT_H
#define FS_REPLICA_FINGERPRINT_H

#include "fs/replica/peer.h"

struct fingerprint {
    uint8_t ends[DIGEST_BYTES];
    uint8_t journal[CRYPTO_HASH_SIZE];
};

/* One or two sides with images of one layout, which work at the same time. The caller sets all but
 * the fingerprints. */
struct watched_sides {
    const struct geometry *geometry;
    size_t count;
    struct peer *peers[2];
    struct fingerprint prints[2];
};

int fingerprints_take(struct watched_sides *sides);

/* Without the key, being at rest shows only as equal journals, since at rest a journal is filler.
 */
bool fingerprints_show_rest(const struct watched_sides *sides);

/* Fails a side that has changed since, with -EBUSY. */
int fingerprints_check(const struct watched_sides *sides);

#endif
