/*
 * The hash tree over the tables' tags, in memory. No I/O.
 *
 * Its nodes are numbered in one run: first the tables, by group, and then the tree's own pages,
 * level after level, so that the last node is the top. A page holds the tags of up to TREE_FANOUT
 * consecutive nodes. In format 1 the tree has no pages, and is only a list of the tables' tags.
 */
#ifndef FS_FORMAT_TABLE_TREE_H
#define FS_FORMAT_TABLE_TREE_H

#include "fs/format/medium.h"

struct table_tree {
    const struct medium *medium;
    struct tag *tags; /* for each node */
    uint8_t *changes; /* for each page: what it has yet to catch up with */
};

/* The nodes whose tags a page holds. Those below geometry.groups are tables; any other node n is
 * page n - geometry.groups. */
struct tree_children {
    uint64_t first;
    uint32_t count;
};

struct tree_children table_tree_children(const struct geometry *geometry, uint64_t page);
/* The page that holds a node's tag. The node must not be the top. */
uint64_t table_tree_parent(const struct geometry *geometry, uint64_t node);
/* The page of the image that starts with a node's tag. */
uint64_t table_tree_node_page(const struct geometry *geometry, uint64_t node);

/* Authenticates a page as it is stored, and yields its children's tags. Ignores the padding. */
int table_tree_unseal(const struct medium *medium, uint64_t page, const uint8_t stored[PAGE_BYTES],
                      struct tag *children);

/* Every tag starts as zero, and every page as unwritten. To be freed whatever the result. */
int table_tree_init(struct table_tree *tree, const struct medium *medium);
void table_tree_free(struct table_tree *tree);

/* Gives a table a new tag. The pages above it become unwritten. */
void table_tree_set(struct table_tree *tree, uint64_t group, const struct tag *tag);
/* Brings the pages' tags up to date, and returns the last. Zero in format 1. */
struct tag table_tree_top(struct table_tree *tree);

/* Makes a page as it is to be stored. The top must be up to date. */
void table_tree_seal(const struct table_tree *tree, uint64_t page, uint8_t out[PAGE_BYTES]);
bool table_tree_is_unwritten(const struct table_tree *tree, uint64_t page);
/* Notes that the image has every page as it now is. */
void table_tree_note_written(struct table_tree *tree);

#endif
