/*
 * Makes one image equal to another, with no key, by asking both sides for digests.
 *
 * In two images of one volume and layout that are at rest, equal tables mean equal groups: a table
 * lists its group's objects, and their bytes and places follow from that list. A table's first page
 * starts with a tag of all of it. So only the groups whose first table pages differ are compared.
 *
 * Without the key, being at rest shows only as equal journals, since at rest a journal is filler.
 * If they differ, every page is compared.
 */
#ifndef FS_REPLICA_REPLICATE_H
#define FS_REPLICA_REPLICATE_H

#include "fs/replica/peer.h"

struct replicate_options {
    bool full; /* compare every page, whatever the journals say */
    const struct progress *progress;
};

struct replicate_result {
    enum comparison comparison; /* the one that was followed */
    bool journals_differed;
    bool committing; /* the target was told to commit, so a failure may have left it marked */
    uint64_t image_pages;
    uint64_t pages_copied;
    uint64_t source_read; /* bytes, as each side tells */
    uint64_t target_read;
};

/* Takes two peers that have been met, the source last. It ends the source before the target starts
 * to change what it had. After a failure, a peer that is `failed` has the cause. */
int replicate(struct peer *source, struct peer *target, const struct replicate_options *options,
              struct replicate_result *result);

#endif
