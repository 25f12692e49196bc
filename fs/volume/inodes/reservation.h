/*
 * The room that fallocate has set aside. It is known only in memory, and so is no history, and it
 * lasts until the unmount. A file has a set of ranges. Whatever pages of those hold no data yet
 * count as taken, and so do those whose data is shared, since overwriting that frees nothing.
 * The caller holds the volume's lock.
 */
#ifndef FS_VOLUME_INODES_RESERVATION_H
#define FS_VOLUME_INODES_RESERVATION_H

#include "fs/util/ranges.h"

struct inode;
struct volume;

/* All zero is none. Each range is of bytes, from the start of a chunk to the end of a page: a chunk
 * takes all the pages up to the last that has data. */
struct reservation {
    range_set ranges;
    range_set shared; /* the parts of those whose chunks have other uses */
    uint64_t pages;   /* that writing them can add; writes lower it only at the next snapshot */
    uint64_t load_outside; /* the file's load outside the ranges, as of the same moment */
    bool cut_short;        /* a claim was taken back, so `pages` does not cover the ranges */
};

/* The pages of a reservation that a recount has added. It has a hold on the file. */
struct claim {
    struct inode *inode;
    uint64_t pages;
};

struct reservations {
    uint64_t pages;              /* of all files */
    VECTOR(struct claim) claims; /* to room that the commits under way may free */
};

/* The inode's, which is empty if it has none. */
const struct reservation *reservation_of(const struct inode *inode);
bool reservation_covers(const struct inode *inode, uint64_t offset, uint64_t size);
/* The pages that a file has, whether they hold data or are set aside. */
uint64_t reservation_load(const struct inode *inode);

/* Works out what an inode's reservation would be with one more range, of which `shared` is shared.
 * `wider` starts as all zero, and is to be freed whatever the result. */
int reservation_widen(struct volume *volume, struct inode *inode, uint64_t offset, uint64_t size,
                      const range_set *shared, struct reservation *wider);
/* Gives the inode that reservation, and leaves the old one in `wider`. */
void reservation_exchange(struct volume *volume, struct inode *inode, struct reservation *wider);
void reservation_free(struct reservation *reservation);

/* Notes that the chunks in a range of bytes have been replaced, by shared ones or not. */
void reservation_note_write(struct volume *volume, struct inode *inode, uint64_t offset,
                            uint64_t end, bool shared);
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
