/*
 * How full each kind of change may make a volume. From the top of the store's capacity down:
 *
 *   the link reserve      to rewrite the link tree, which one rename can need
 *   the commit reserve    to hold new blocks beside the old ones, so that deleting works
 *   the rewrite reserve   for writes inside a file's size, such as a database's to its log
 *   the rest              for growth
 *
 * Changes that free nothing and add little, such as renames, may take some of the commit reserve.
 * The caller holds the volume's lock.
 */
#ifndef FS_VOLUME_COMMIT_LIMITS_H
#define FS_VOLUME_COMMIT_LIMITS_H

#include "fs/store/store.h"

struct volume;

/* In the order of their limits. */
enum change_kind {
    CHANGE_GROWS,
    CHANGE_REWRITES, /* a write inside a file's size */
    CHANGE_ALTERS,   /* a rename, a truncation, new attributes */
    CHANGE_RESERVED, /* a write for which fallocate has set room aside */
    CHANGE_DELETES,  /* has no limit: its commit need only fit */
};

/* The pages that a volume may have once a change of this kind is committed. */
uint64_t fill_limit(const struct volume *volume, const struct store_state *state,
                    enum change_kind kind);

/* The pages of the objects that are stored, or that are in memory and will be. */
uint64_t pages_stored(const struct volume *volume, const struct store_state *state);
/* Those, what the trees are likely to grow by, and what fallocate has set aside. */
uint64_t pages_taken(const struct volume *volume, const struct store_state *state);
/* By how many those exceed the limit for rewrites. */
uint64_t pages_over_limit(struct volume *volume);

/* The most that writing a range can add to a file that ends up with this size. */
uint64_t pages_for_range(const struct geometry *geometry, uint64_t offset, uint64_t size,
                         uint64_t file_size);

#endif
