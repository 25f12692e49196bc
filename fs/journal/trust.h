/*
 * Gives a view its table tree, after which it believes only the tables that the tree names.
 *
 * A table that a disk has put back from an earlier time is authentic, and a commit that believed it
 * would overwrite objects that it does not list. Only a writer needs the tree.
 */
#ifndef FS_JOURNAL_TRUST_H
#define FS_JOURNAL_TRUST_H

#include "fs/journal/view.h"

/* Sets the tree if the superblock's top vouches for one that the stored tree pages give, or else
 * that the tables give. -ERR_DAMAGED if neither does, and always in format 1, which has no top. */
int trust_load_tree(struct view *view);
/* Sets the tree from the tables as they are, for a caller that has checked them itself. */
int trust_adopt_tables(struct view *view);

/* The top for the next superblock. With no tree it is zero, and so vouches for nothing. */
struct tag trust_top(struct view *view);
/* Queues the pages of the tree that have changed since the last call. */
int trust_write_tree(struct view *view, struct writer *writer);

#endif
