/*
 * Moving a directory that has more hard links below it than fit in memory.
 *
 * Each of them gets new keys in the link tree. So the rename first makes the whole new tree, beside
 * the old one and without the lock. Its blocks go out with the commits as they are made, under the
 * old root, so a crash leaves only objects for recovery to erase. The rename itself then just puts
 * that tree in the place of the old. If another call has changed the link tree meanwhile, it starts
 * again, with other changes kept out.
 */
#ifndef FS_VOLUME_REKEY_REKEY_H
#define FS_VOLUME_REKEY_REKEY_H

#include "fs/volume/core/call.h"
#include "fs/volume/rekey/new_keys.h"

/* All zero but for the call. */
struct rekeying {
    struct call *call;
    struct directory_move moves[MOVES_MAX];
    struct rbst_tree base; /* the link tree that it started from */
    struct tree_edit edit;
    struct spill spill;
    leader_changes leaders;
    unsigned tries;
    bool holds_objects;
    bool is_made;
};

struct rename_sides {
    struct dentry *source;
    struct dentry *target;
    bool exchange;
};

bool rekeying_is_needed(const struct volume *volume, const struct rename_sides *sides);
/* Within an attempt: 0 if the new tree for this rename is at hand. -EAGAIN if rekeying_make has to
 * come first, and then another attempt. */
int rekeying_check(struct rekeying *rekeying, const struct rename_sides *sides);
/* Between attempts. */
int rekeying_make(struct rekeying *rekeying);
/* After admission, and before the directories move. Cannot fail. */
void rekeying_install(struct rekeying *rekeying, const struct rename_sides *sides);
/* Releases whatever has not been installed. */
void rekeying_end(struct rekeying *rekeying);

#endif
