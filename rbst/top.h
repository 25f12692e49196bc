/* The paper's `top` scan, in its two halves: how many keys a section has, and which come first. */
#ifndef RBST_TOP_H
#define RBST_TOP_H

#include "rbst/node.h"

struct key_count {
    uint64_t keys; /* exact if below the weight cap */
    bool whole;    /* the window hides no key that the subtree still has */
};

/* Counts the old keys in a window, reading only the subtrees that the window cuts. */
int rbst_count_keys_node(struct update *update, struct node *node, struct key_window window,
                         struct key_count *tally);
int rbst_count_keys_link(struct update *update, struct link *link, struct key_window window,
                         struct key_count *tally);

/* A key chosen for a new block. */
struct pick {
    uint64_t priority;
    struct rbst_entry entry;
    const uint8_t *retires;      /* the ref of the old block that it is the first entry of */
    struct insertion *insertion; /* or where it came from, if it is new */
    uint8_t *copy;               /* owns the bytes above, if their node did not stay in memory */
    bool separator;
};

struct top {
    struct pick **picks; /* in key order */
    uint32_t count;
    const struct pick *first, *last; /* in priority order */
};

/* Picks the first `count` keys in priority order from the insertions and from the window on
 * `node`, which may be NULL, and marks the first `separators` of them. The picks are valid until
 * a node is next released or forgotten. Free `top` whatever the result. */
int rbst_top_scan(struct update *update, struct node *node, struct key_window window,
                  struct insertions insertions, uint32_t count, uint32_t separators,
                  struct top *top);
void rbst_top_free(struct top *top);

#endif
