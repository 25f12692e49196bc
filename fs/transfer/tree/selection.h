/* Which files a copy takes, and what it keeps of them. */
#ifndef FS_TRANSFER_TREE_SELECTION_H
#define FS_TRANSFER_TREE_SELECTION_H

#include "fs/transfer/tree/pattern.h"

#include <sys/types.h>

struct exclusion {
    const char *given; /* the pattern's text */
    struct pattern pattern;
    bool used; /* it has excluded something */
};

/* All zero takes every file as it is. */
struct selection {
    VECTOR(struct exclusion) exclusions;
    /* If there are any, only these paths are taken, with the directories above them and all that
     * is below. They are in the order of a walk, and none is within another. */
    VECTOR(char *) only;
    bool drops_traces; /* see traces.h */
    bool makes_plain;  /* see plain_file.h */
    unsigned keep;
    bool has_owner;
    uid_t uid;
    gid_t gid;
};

/* Leaves out whatever matches a pattern, whose text is borrowed. Fails as pattern_init does. */
int selection_exclude(struct selection *selection, const char *text);
/* Adds to `only` a copy of a path, spelled as a walk spells it; "" is the top. For a user's path,
 * see file_tree_select. */
int selection_add_path(struct selection *selection, const char *path);
void selection_free(struct selection *selection);

/* Whether it may leave anything out. Accepts NULL. */
bool selection_omits(const struct selection *selection);

/* In these two a path runs from the top, with no slash before it. The second returns 1 for one
 * that is left out, and the first if that answer depends on `is_directory`. */
int selection_needs_type(const struct selection *selection, const char *path);
int selection_excludes(struct selection *selection, const char *path, bool is_directory);

#endif
