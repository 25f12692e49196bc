/* Binds librbst to a volume: blocks are objects, and priorities are keyed hashes. */
#ifndef FS_VOLUME_TREE_TREE_H
#define FS_VOLUME_TREE_TREE_H

#include "fs/format/geometry.h"
#include "fs/format/ref.h"
#include "rbst/rbst.h"

struct call;
struct volume;

struct trees {
    /* How to search each kind of tree, within an attempt of a call. */
    struct rbst directories;
    struct rbst links;
    struct priority_set *priorities; /* of recent keys; only the committing thread uses them */
    size_t priority_sets;
};

int trees_init(struct volume *volume);
void trees_free(struct volume *volume);

struct tree_size {
    uint64_t blocks;
    uint64_t bytes;
    uint64_t pages;
};

enum tree_health {
    TREE_UNKNOWN,
    TREE_SOUND, /* every block that an update could need has been read or written in this mount */
    TREE_DAMAGED,
};

/* A tree in the store, and what a scan, which reads all its blocks, has found. */
struct stored_tree {
    struct rbst_tree top;
    struct tree_size size; /* until it is sound, only by how much edits have changed it */
    enum tree_health health;
    uint32_t slow_calls; /* that a scan would have made quicker */
};

/* A directory of one block needs no scan, since a search reads that block before any change. */
struct stored_tree tree_from_record(const struct geometry *geometry, const struct rbst_tree *top);

/* Scans a tree between two attempts, without the lock. Its health stays unknown if a commit gets
 * in the way, or after an error that is returned. */
int tree_scan(struct call *call, enum object_kind kind, struct stored_tree *tree);

/* The most that one entry adds to a block. */
uint32_t entry_bytes_max(const struct geometry *geometry);
/* Sets *pages to the most that a new value for this key can make an update write. */
int tree_path_pages(struct volume *volume, const struct rbst_tree *top, struct rbst_bytes key,
                    uint64_t *pages);

enum edit_mode {
    EDIT_IN_CALL,    /* within an attempt, into the open batch */
    EDIT_IN_CAPTURE, /* by the committing thread, with the lock, into the open batch */
    EDIT_IN_REBUILD, /* by that thread, without the lock, into the batch that is set aside */
    EDIT_APART, /* by a call, without the lock, through `put`; after a failure, the caller undoes it
                 */
};

/* Stores an object, with one count. */
typedef int object_put(void *context, enum object_kind kind, struct rbst_bytes bytes,
                       struct ref *ref);

/* An update of a tree. The old blocks keep their counts until it is kept or undone. */
struct tree_edit {
    struct volume *volume;
    enum object_kind kind;
    enum edit_mode mode;
    struct rbst_tree top; /* the old tree, and after tree_edit_run the new one */
    struct tree_size growth;
    ref_vector saved;
    ref_vector dropped;
    object_put *put;
    void *context;
    bool lost_dropped; /* for want of memory, some are not in that list */
};

/* As rbst_update. After a failure there is nothing to keep or undo. */
int tree_edit_run(struct tree_edit *edit, const struct rbst_change *changes, size_t count);
/* How to search the tree of an edit. */
struct rbst tree_edit_reader(struct tree_edit *edit);
/* For an edit of several runs: releases the blocks that one saved and a later one dropped. False if
 * a release was lost. */
bool tree_edit_release_interim(struct tree_edit *edit);
/* Tells the store which old block each new one succeeds, for an edit that changed only values. */
void tree_edit_pair(const struct tree_edit *edit);
uint64_t tree_edit_replaced_pages(const struct tree_edit *edit);
/* Makes the new tree the stored one. Needs the lock. */
void tree_edit_install(const struct tree_edit *edit, struct stored_tree *tree);
/* These end an edit, by releasing the old blocks or the new. False if a release was lost. */
bool tree_edit_keep(struct tree_edit *edit);
bool tree_edit_undo(struct tree_edit *edit);
/* Ends an edit and releases nothing. Accepts one that has ended. */
void tree_edit_free(struct tree_edit *edit);

/* Since a ref names content, equal trees have the same entries, whichever directories hold them. */
static inline bool tree_equal(const struct rbst_tree *a, const struct rbst_tree *b)
{
    return a->weight == b->weight && memcmp(a->ref, b->ref, REF_SIZE) == 0;
}

/* Appends the ref of each section of a block. */
int tree_block_sections(const struct volume *volume, struct rbst_bytes block, enum object_kind kind,
                        ref_vector *refs);

#endif
