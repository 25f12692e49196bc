/*
 * Which of a volume's hard-linked files may be changed in place. A change shows under every name,
 * so that is safe only if all of them are names of one file in the source too.
 */
#ifndef FS_TRANSFER_PACK_LINK_GROUPS_H
#define FS_TRANSFER_PACK_LINK_GROUPS_H

#include "fs/transfer/tree/file_tree.h"
#include "fs/util/hash.h"

struct link_groups {
    struct hash_table files;
};

/* It starts knowing no file. */
int link_groups_init(struct link_groups *link_groups);
void link_groups_free(struct link_groups *link_groups);

/* Compares the names of the volume's linked files with the source's, and reads no data. A name that
 * cannot be opened matches none. */
int link_groups_match(struct link_groups *link_groups, struct file_tree *source,
                      struct volume *volume, struct cause *cause);

/* Whether every name that link_groups_match found `old` to have was a name of the source's file
 * `wanted`. It is true only once, since `old` then stands for that file. */
bool link_groups_claim(struct link_groups *link_groups, const struct stat *old,
                       const struct stat *wanted);

#endif
