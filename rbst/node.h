/*
 * The old tree as an update sees it. A node is a copy of an old block with the update's removals
 * and new values applied. Nodes hang from their parents as a cache, while the budget allows.
 *
 * An old block is retired exactly once, by whoever disposes of its first entry: the survey if that
 * is removed, and otherwise the rebuild, when it puts the entry in a new block.
 */
#ifndef RBST_NODE_H
#define RBST_NODE_H

#include "rbst/update.h"

/* A section of an old block, or the whole old tree. */
struct link {
    struct subtree subtree;
    uint32_t depth;
    /* A range of changes, empty unless one of them concerns this subtree: in the survey, a change
     * not yet met; after it, the removal or new value of one of the subtree's keys. */
    size_t first, end;
    uint64_t removals; /* of the subtree's keys, after the survey */
    struct node *cached;
};

struct node {
    struct link link; /* the one that led here, with bounds of the node's own */
    struct rbst_bytes low, high;
    struct rbst_bytes bytes;
    struct rbst_block block;
    struct link *links; /* for each section */
    bool *removed;      /* for each entry */
    bool any_removed;
    bool surveyed;        /* whether it was matched with the changes after the survey */
    uint64_t *priorities; /* of the first `ranked` entries */
    uint32_t ranked;
    uint32_t last;      /* which of those is last in priority order */
    uint32_t forgotten; /* sections that the rebuild has left behind */
    unsigned holders;
    size_t size;
};

/* The keys strictly between two bounds that come after a floor in priority order. Each section of
 * the new tree is such a set. NULL stands for a limit that excludes nothing. */
struct key_window {
    const struct rbst_bytes *low, *high;
    const struct standing *floor;
};

static inline bool link_is_edited(const struct link *link)
{
    return link->first < link->end;
}

static inline bool window_is_open(const struct key_window *window)
{
    return !window->low && !window->high && !window->floor;
}

static inline struct standing node_standing(const struct node *node, uint32_t entry)
{
    return (struct standing){node->priorities[entry], node->block.entries[entry].key};
}

/* Gets the node for a link that is not empty, to be released. With `cache`, the link keeps it too,
 * if the budget allows. */
int rbst_node_open(struct update *update, struct link *link, bool cache, struct node **node);
void rbst_node_release(struct update *update, struct node *node);

/* Uncaches the subtrees that lie wholly below `key`, or all of them if it is NULL. */
void rbst_node_forget(struct update *update, struct node *node, const struct rbst_bytes *key);

/* Computes the priorities of the first `count` entries, if they are not yet known. */
void rbst_node_rank(const struct update *update, struct node *node, uint32_t count);

/* The node's last key in priority order, removed or not. Every key below it comes later still. */
struct standing rbst_node_last(const struct update *update, struct node *node);

/* The entries, and the sections, that a window's bounds reach. */
struct subrange {
    uint32_t first, end;
};
struct subrange rbst_node_entries(const struct node *node, const struct key_window *window);
struct subrange rbst_node_sections(const struct node *node, const struct key_window *window);

/* Whether an entry within the window's bounds is still there, and after its floor. */
bool rbst_node_shows(const struct update *update, struct node *node, uint32_t entry,
                     const struct key_window *window);

/* The same window for one section, without the limits that exclude nothing there. */
struct key_window rbst_node_window(const struct update *update, struct node *node, uint32_t section,
                                   const struct key_window *window);

/* A depth-first walk of the nodes that a window reaches. Embed it first in its own state.
 * Either callback may be NULL. */
struct node_walk {
    struct update *update;
    /* `lasting` says that the node stays in memory at least until the walk has returned. */
    int (*visit)(struct node_walk *walk, struct node *node, const struct key_window *window,
                 bool lasting);
    /* Decides whether to enter a section that is not empty. */
    bool (*enter)(struct node_walk *walk, struct node *parent, const struct link *link,
                  const struct key_window *window);
};

int rbst_node_walk(struct node_walk *walk, struct node *node, struct key_window window);

#endif
