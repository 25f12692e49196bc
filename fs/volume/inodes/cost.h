/*
 * What the pending changes to trees will cost when a commit makes them. admission.h admits a change
 * by these figures, so `written` errs only upwards. The caller holds the volume's lock.
 */
#ifndef FS_VOLUME_INODES_COST_H
#define FS_VOLUME_INODES_COST_H

#include "fs/format/geometry.h"

struct directory;
struct volume;

/* In pages. */
struct cost {
    uint64_t written; /* the most that the new blocks take, beyond the old ones that must stay */
    uint64_t paired;  /* the part of that whose blocks differ from old ones in a few bytes */
    uint64_t growth;  /* about what remains of it once the old blocks have gone */
    uint64_t memory;  /* about what the rebuild keeps in memory */
};

/* The changes that wait for one directory's tree. */
struct tree_changes {
    uint32_t changes;  /* dirty dentries */
    uint32_t passing;  /* those of them that only lead to a change further down */
    uint32_t arrivals; /* of names, as are the departures; either can reshape the tree */
    uint32_t departures;
    struct cost cost;
};

struct costs {
    struct cost pending;   /* of all directories */
    struct cost captured;  /* of those that a snapshot has taken and not yet rebuilt */
    uint64_t deletion_max; /* pages that one deletion may write, in any directory changed so far */
};

/* Whether the journal could hold the whole store. Then no commit is split, so none needs room for
 * the old objects beside the new. */
bool commits_are_single(const struct geometry *geometry);

/* About how many blocks a tree of this many keys has, on the high side. */
uint64_t tree_blocks(const struct geometry *geometry, uint64_t keys);

/* Works a directory's cost out again, for a tree that is to have at most `keys` keys. */
void cost_update(struct volume *volume, struct directory *directory, uint64_t keys);
/* Passes a directory's cost to the snapshot that has taken its changes. */
void cost_capture(struct volume *volume, struct directory *directory);
/* Forgets the snapshot's cost, once its blocks are in the store's batch. */
void costs_settle(struct volume *volume);

/* The pages that the link tree takes, judged by its top block. */
uint64_t link_tree_pages(const struct volume *volume);
/* The most that it will take, with its pending changes and `more` new keys. Until it has been
 * scanned, this is many times too much. */
uint64_t link_tree_pages_max(const struct volume *volume, uint64_t more);
/* The cost of the changes to the link tree, with `more` new keys. A rename can give every link a
 * new key, so it is that of a whole new tree. */
struct cost link_tree_cost(const struct volume *volume, uint64_t more);

#endif
