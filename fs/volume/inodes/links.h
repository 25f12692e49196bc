/*
 * Hard links. Each name of such a file is a stub, and the file's record is in the link tree, under
 * its leader: the least of the ids of its paths (docs/format.md).
 *
 * In memory the file has a link set. Calls only note how its names change: a dentry is marked as
 * having arrived, or the id of a stored name joins the set's list of those that have departed. A
 * rename does both. The next snapshot elects the new leader, and so finds which keys change.
 * The caller holds the volume's lock.
 */
#ifndef FS_VOLUME_INODES_LINKS_H
#define FS_VOLUME_INODES_LINKS_H

#include "fs/volume/inodes/numbers.h"
#include "fs/volume/tree/link_batch.h"

typedef VECTOR(struct path_id) path_ids;

struct link_set {
    struct hash_link link; /* in the volume's `sets`, if `stored` */
    struct inode *inode;
    struct link_set *next_dirty;
    struct path_id leader;  /* in the stored link tree */
    struct path_id elected; /* in the one that a snapshot is making */
    path_ids departed;
    bool stored;
    bool dirty;
    bool names_changed;
};

struct links {
    struct stored_tree stored;
    struct hash_table sets; /* by stored leader */
    struct link_set *dirty_sets;
    uint64_t dirty_count;
    uint64_t new_keys;       /* at most so many wait to be added */
    struct link_batch batch; /* for the next snapshot */
    unsigned rekeyings;      /* under way: each holds objects that the root does not reach */
    uint64_t path_epoch;     /* changes whenever a directory moves */
};

/* links.c */

int links_init(struct volume *volume, const struct rbst_tree *top);
void links_free(struct volume *volume);

/* Finds or loads the inode of a stub. */
int links_load(struct volume *volume, struct inode *parent, struct rbst_bytes name,
               struct inode **inode);

/* Gives an inode a set, unless it has one. */
int link_set_need(struct inode *inode);
/* Accepts NULL. */
void link_set_free(struct volume *volume, struct link_set *set);
void link_set_dirty(struct volume *volume, struct link_set *set);

/* Loads all the names of a file, such as the one that an unlink will leave as a plain file. */
int links_load_names(struct volume *volume, struct inode *inode);

/* A name begins, or ceases, to be a hard link at its present path. A lack of memory here fails
 * the next snapshot. */
void links_arrive(struct volume *volume, struct dentry *dentry);
void links_depart(struct volume *volume, struct dentry *dentry);

/* Changes the count of links in a directory and all above it. One that has any is listed in the
 * link tree, so that is noted in `batch`, unless it is NULL. Returns the keys that the tree gains.
 */
uint64_t links_count_above(struct volume *volume, struct inode *directory, int64_t change,
                           struct link_batch *batch);
/* For a new stored tree in which some files have other leaders. No set may be dirty, and
 * numbers_prepare comes first. */
void links_change_leaders(struct volume *volume, const leader_changes *changes);

/* The keys that the link tree would gain if this name became a hard link. */
uint64_t links_keys_for_name(const struct dentry *dentry);
/* Notes that a directory has moved, and so has changed the ids of the paths below it. */
void links_note_move(struct volume *volume);

int path_id_compare(const void *a, const void *b);
struct path_id path_id_of_directory(struct volume *volume, struct inode *directory);
struct path_id path_id_of_name(struct volume *volume, struct inode *parent, struct rbst_bytes name);

/* link_tree.c */

/* The entry is valid only during the call. */
typedef int link_visit(void *context, const struct link_entry *entry);

/* Visits the stored entry that has the key of `wanted`. A missing one is damage. */
int link_tree_get(struct volume *volume, const struct link_entry *wanted, link_visit *visit,
                  void *context);
/* Visits the stored members of a set that have not departed. */
int link_tree_members(struct volume *volume, struct link_set *set, link_visit *visit,
                      void *context);

/* Brings the stored link tree up to date. After a failure the volume must take no more changes. */
int links_flush(struct volume *volume);

#endif
