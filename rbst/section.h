/* A section of the new tree, described by where its keys are now. */
#ifndef RBST_SECTION_H
#define RBST_SECTION_H

#include "rbst/node.h"

struct section {
    struct insertions insertions;
    struct key_window window; /* on the anchor, which picks out the section's old keys */
    struct node *anchor;      /* the lowest old node above all of those; held, or NULL if none */
    uint64_t weight;          /* as a block records it */
    bool kept;                /* it is exactly the old subtree `tree`, or empty */
    struct rbst_tree tree;
};

/* Given the insertions and a window on an old subtree, or on a node (NULL for none), these fill in
 * the rest. The anchor is the caller's to release, whatever the result. */
int rbst_section_locate(struct update *update, struct section *section, struct link *link);
int rbst_section_locate_below(struct update *update, struct section *section, struct node *node);

/* Whether the section's top block has the same keys and separators as its anchor. */
bool rbst_section_keeps_top(const struct update *update, const struct section *section);

#endif
