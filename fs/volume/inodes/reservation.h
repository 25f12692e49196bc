/*
 * The room that fallocate has set aside. It is known only in memory, and so is no history, and it
 * lasts until the unmount. A file has a list of ranges; whatever pages of those hold no data yet
 * count as taken. The caller holds the volume's lock.
 */
#ifndef FS_VOLUME_INODES_RESERVATION_H
#define FS_VOLUME_INODES_RESERVATION_H

#include "fs/util/bytes.h"

struct inode;
struct volume;

/* All zero is none. */
struct reservation {
    struct buffer ranges; /* sorted and apart */
    uint64_t pages;       /* that writing them can add; writes lower it only at the next snapshot */
    bool cut_short;       /* a claim was taken back, so `pages` does not cover the ranges */
};

struct reservations {
    uint64_t pages;       /* of all files */
    struct buffer claims; /* struct claim: to room that the commits under way may free */
};

/* The inode's, which is empty if it has none. */
const struct reservation *reservation_of(const struct inode *inode);
bool reservation_covers(const struct inode *inode, uint64_t offset, uint64_t size);

/* Works out what an inode's reservation would be with one more range. `wider` starts as all zero,
 * and is to be freed whatever the result. */
int reservation_widen(struct volume *volume, struct inode *inode, uint64_t offset, uint64_t size,
                      struct reservation *wider);
/* Gives the inode that reservation, and leaves the old one in `wider`. */
void reservation_exchange(struct volume *volume, struct inode *inode, struct reservation *wider);
void reservation_free(struct reservation *reservation);

/* Gives up what lies within a range of bytes. */
void reservation_cut(struct volume *volume, struct inode *inode, uint64_t offset, uint64_t end);
/* Counts the pages again, after the file's data has been stored. */
void reservation_recount(struct volume *volume, struct inode *inode);
/* For the end of a commit. A range whose data has turned to zeros has claimed the room that this
 * frees. If another file shares the data it frees none, and the claim is taken back as far as the
 * volume has `excess_pages`. */
void reservations_settle(struct volume *volume, uint64_t (*excess_pages)(struct volume *volume));
void reservations_free(struct volume *volume);

#endif
