/*
 * Makes one image equal to another. This end makes every request, and the two sides only answer.
 *
 * The steps are called in the order in which they stand here. Until the last, an image that the
 * target holds is as it was. After a failure, a peer that is `failed` has the cause.
 */
#ifndef FS_REPLICA_REPLICATE_H
#define FS_REPLICA_REPLICATE_H

#include "fs/replica/fingerprint.h"

struct replicate_result {
    enum comparison comparison; /* the one that is followed */
    bool journals_differed;
    bool target_is_newer; /* it holds another state of the volume, and was written later */
    uint64_t pages_copied;
    uint64_t pages_checked; /* of those, for damage */
    uint64_t pages_damaged; /* of those; never over a copy of the volume */
    uint64_t source_read;   /* bytes, as each side tells */
    uint64_t target_read;
};

struct replication {
    /* Set by the caller. The peers have been met, the source last. */
    struct peer *source;
    struct peer *target;
    bool full; /* compare every page, whatever the journals say */
    bool dry_run;
    bool force; /* as the target was told */
    const struct progress *progress;
    struct keys *keys; /* may be NULL, and may be set once the handshake is known */

    struct handshake handshake;
    struct replicate_result result;
    struct side_status target_status;
    struct watched_sides watched;
};

/* Takes the source's handshake. */
int replication_open(struct replication *job);
/* Has the target accept it, and settles how the two are to be compared. */
int replication_begin(struct replication *job);
/* Sends what differs, and ends the source. It checks each page if it can, and fails with
 * -ERR_DAMAGED rather than put a damaged one in a copy of the volume. */
int replication_transfer(struct replication *job);
/* Has the target become the new image. A failure may leave it marked. */
int replication_commit(struct replication *job);

#endif
