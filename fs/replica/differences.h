/*
 * Finds the pages in which two images differ, with no key, by asking both sides for digests.
 *
 * In two images of one volume and layout that are at rest, equal tables mean equal groups: a table
 * lists its group's objects, and their bytes and places follow from that list. A table's first page
 * starts with a tag of all of it. So only the groups whose first table pages differ are compared.
 * Format 2 has a hash tree over those tags, which leads to them without a read of every table.
 */
#ifndef FS_REPLICA_DIFFERENCES_H
#define FS_REPLICA_DIFFERENCES_H

#include "fs/replica/peer.h"

struct difference_search {
    struct peer *source;
    struct peer *target;
    const struct handshake *handshake;
    enum comparison comparison;
    const struct progress *progress;
    /* Is given each page that differs, in ascending order. It may use the peers. */
    int (*differs)(void *context, uint64_t page);
    void *context;
};

/* Leaves out the first and the last page, which are in the handshake. */
int differences_find(const struct difference_search *search);

#endif
