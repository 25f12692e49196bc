/*
 * Which of a volume's hard-linked files may be changed in place. A change shows under every name,
 * so that is safe only if all of them are names of one file in the source too.
 */
#ifndef FS_TRANSFER_PACK_KINSHIP_H
#define FS_TRANSFER_PACK_KINSHIP_H

#include "fs/transfer/tree/file_tree.h"
#include "fs/util/hash.h"

struct kinship {
    struct hash_table files;
};

/* It starts knowing no file. */
int kinship_init(struct kinship *kinship);
void kinship_free(struct kinship *kinship);

/* Compares the names of the volume's linked files with the source's, and reads no data. A name that
 * cannot be opened matches none. */
int kinship_survey(struct kinship *kinship, struct file_tree *source, struct volume *volume,
                   struct cause *cause);

/* Whether every name that the survey found `old` to have was a name of the source's file `wanted`.
 * It is true only once, since `old` then stands for that file. */
bool kinship_claim(struct kinship *kinship, const struct stat *old, const struct stat *wanted);

#endif
