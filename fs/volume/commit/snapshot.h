/*
 * A snapshot turns the pending changes into objects under a new root. Only the committing thread
 * makes one, in the four steps below. If a step fails, the volume still reads as it
 * did, but must take no more changes.
 */
#ifndef FS_VOLUME_COMMIT_SNAPSHOT_H
#define FS_VOLUME_COMMIT_SNAPSHOT_H

#include "fs/volume/inodes/inode.h"

/* One change to a tree. */
struct captured {
    struct dentry *dentry;
    struct rbst_bytes name;
    size_t start; /* of its record, in the snapshot's `values` */
    size_t size;  /* 0 if the name has gone */
    bool was_stored;
};

struct tree_rebuild {
    struct inode *directory;
    struct tree_edit edit;
    size_t first; /* in the snapshot's `entries` */
    size_t count;
    size_t record_start; /* of the directory's own record, which awaits the new tree */
    size_t record_size;  /* 0 if the directory has no name */
};

/* All zero before the first step. */
struct snapshot {
    VECTOR(struct tree_rebuild) rebuilds; /* one for each changed directory, children first */
    VECTOR(struct captured) entries;      /* the changes of those rebuilds, in their order */
    struct buffer values;                 /* the records of those entries, and the root object */
    size_t root_start;                    /* of the root object, which comes last */
    ref_vector orphaned;                  /* the bodies of deleted files that are still open */
    bool has_rekeying;                    /* the store also holds part of a new link tree */
    struct ref root;                      /* set by snapshot_rebuild */
};

/* With the lock: stores changed bodies and the link tree in the open batch, and copies out the
 * record of each changed name. The caller then sets that batch aside. */
int snapshot_capture(struct volume *volume, struct snapshot *snapshot);
/* Without the lock: makes the new trees and the root object. Calls still search the old trees. */
int snapshot_rebuild(struct volume *volume, struct snapshot *snapshot);
/* With the lock: has calls search the new trees, and frees the dentries that they make needless. */
void snapshot_install(struct volume *volume, struct snapshot *snapshot);
/* Without the lock: releases the replaced blocks and root. False if a release was lost. */
bool snapshot_release_replaced(struct volume *volume, struct snapshot *snapshot,
                               const struct ref *old_root);
void snapshot_free(struct snapshot *snapshot);

/* Whether, with nothing pending, deleted files that are still open hold any objects. */
bool snapshot_has_orphans(const struct volume *volume);

/* Goes through `top` and the directories with dirty dentries below it, children before parents.
 * NULL at the end. It keeps its place in the directories, so only one walk can be under way. */
struct inode *dirty_directory_first(struct inode *top);
struct inode *dirty_directory_next(struct inode *top, struct inode *done);

#endif
