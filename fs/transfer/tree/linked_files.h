/* The hard-linked files that a walk has met, by device and inode number. */
#ifndef FS_TRANSFER_TREE_LINKED_FILES_H
#define FS_TRANSFER_TREE_LINKED_FILES_H

#include "fs/util/hash.h"

#include <stdbool.h>
#include <sys/stat.h>

struct inode;

struct linked_file {
    struct hash_link link;
    dev_t device;
    ino_t number;
    mode_t type;
    off_t size;
    struct timespec modified;
    nlink_t unmet;      /* names still to come */
    struct inode *copy; /* this and the next are for the caller's use */
    char path[];
};

int linked_files_init(struct hash_table *links);
void linked_files_free(struct hash_table *links);

/* NULL for a file that has not been added. */
struct linked_file *linked_files_find(const struct hash_table *links, const struct stat *file);
/* Whether the file that now has its number still looks as it did when it was added. */
bool linked_file_is_unchanged(const struct linked_file *linked, const struct stat *file);
/* Records a file at its first name. */
int linked_files_add(struct hash_table *links, const struct stat *file, struct inode *copy,
                     const char *path);
/* Counts one more name, and frees the entry if that was the last. */
void linked_files_meet(struct hash_table *links, struct linked_file *linked);

#endif
