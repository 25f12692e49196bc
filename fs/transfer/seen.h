/* The hard-linked files that a walk has met, by device and inode number. */
#ifndef FS_TRANSFER_SEEN_H
#define FS_TRANSFER_SEEN_H

#include "fs/util/hash.h"

#include <sys/stat.h>

struct inode;

struct seen {
    struct hash_link link;
    dev_t device;
    ino_t number;
    nlink_t unmet;      /* names still to come */
    struct inode *copy; /* for the caller's use */
};

int seen_init(struct hash_table *links);
void seen_free(struct hash_table *links);

/* NULL for a file that has not been added. */
struct seen *seen_find(const struct hash_table *links, const struct stat *file);
/* Records a file at its first name. */
int seen_add(struct hash_table *links, const struct stat *file, struct inode *copy);
/* Counts one more name, and frees the entry if that was the last. */
void seen_meet(struct hash_table *links, struct seen *linked);

#endif
