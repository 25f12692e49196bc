/* Tells what a selection makes of each name in a tree, without reading any data. */
#ifndef FS_TRANSFER_TREE_REVIEW_H
#define FS_TRANSFER_TREE_REVIEW_H

#include "fs/transfer/tree/file_tree.h"

/* It lasts until the visitor returns. */
struct review_entry {
    const char *path;             /* from the top, for which it is "" */
    const struct tree_file *file; /* as the tree has it; NULL if it is left out and unreadable */
    bool taken;
    /* As trace_kind gives it. NULL also within another trace, and for what is not selected. */
    const char *trace;
    unsigned surplus; /* as plain_file_surplus gives it, for what is taken */
};

typedef int review_visit(void *context, const struct review_entry *entry);

/* Visits each name in the order of a walk, but none within a directory that is left out. It marks
 * the exclusions that are used. */
int review_tree(struct file_tree *tree, review_visit *visit, void *context, struct cause *cause);

#endif
