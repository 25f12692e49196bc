/*
 * The committed store as readers see it: the overlay, over what is in place.
 *
 * One thread, the committer, changes a view, and others may read it meanwhile. Neither waits for
 * the other's device calls: a reader notes where an object lies, and fetches it with no lock held.
 * If a commit has moved the object in between, the bytes fail to authenticate, and the reader looks
 * again. Only after several failures, which mean damage, does it take `move_lock` to search.
 */
#ifndef FS_JOURNAL_VIEW_H
#define FS_JOURNAL_VIEW_H

#include "fs/format/object.h"
#include "fs/format/table_tree.h"
#include "fs/journal/overlay.h"
#include "fs/journal/table_cache.h"

#include <pthread.h>

struct view {
    const struct medium *medium;
    struct superblock superblock; /* the committer's alone, as is the tree */
    struct table_tree
        tree; /* the tag that each table must have; all zero until trust.h has set it */
    pthread_rwlock_t move_lock; /* a reader that holds it keeps every object where it is */
    bool is_moving; /* the committer holds `move_lock`, between view_begin_move and its end */
    pthread_rwlock_t lock; /* for the overlay; never held across I/O */
    struct overlay overlay;
    struct table_cache *cache;
};

/* The view is to be freed whatever the result. */
int view_init(struct view *view, const struct medium *medium, const uint8_t *journal,
              size_t cache_bytes);
void view_free(struct view *view);

/* As store_get. Where the tables fail to lead to the object, it searches the groups themselves. */
int view_get(struct view *view, const struct ref *ref, uint8_t *out);
/* Reads ciphertext from where the tables say that it is, and checks nothing. */
void view_read_ciphers(struct view *view, struct object_read *reads, size_t count);
/* Of some pages of one group, copies out those that the overlay has, and adds extents for the rest.
 */
void view_gather(struct view *view, uint64_t page, uint32_t pages, uint8_t *out,
                 struct extents *reads);
/* The same for the pages of an object. */
void view_gather_object(struct view *view, uint64_t group, const struct placed *object,
                        uint8_t *out, struct extents *reads);

/* The rest are the committer's, or anyone's if the view is never changed. */

/* Takes a hold on a group's table. -ERR_DAMAGED if it is lost: if it cannot be read, is not
 * authentic, or is not the one that the tree names. */
int view_table(struct view *view, uint64_t group, struct table **table);
/* Finds an object's group and entry. -ENOENT if it is not stored, and -ERR_DAMAGED, with the group,
 * if a lost table could list it. */
int view_find(struct view *view, const struct ref *ref, uint64_t *group, struct placed *entry);
/* Sets an object's count, which is 0 if it is not stored. -ERR_DAMAGED as for view_find. */
int view_count(struct view *view, const struct ref *ref, uint64_t *count);
/* Appends each object that has this home. */
int view_gather_home(struct view *view, uint64_t home, placed_vector *objects);

/* Sets the tags of a transaction's tables and, if the view has a tree, puts them there. */
void view_tag_tables(struct view *view, struct transaction *transaction);
/* Shows readers a transaction that is durable. */
int view_install(struct view *view, const struct transaction *transaction);
/* Drops the overlay, once all of it has been written in place. */
void view_settle(struct view *view);

/* Brackets transactions between which the tables and the pages disagree. A reader that cannot find
 * its object meanwhile waits for the end. */
void view_begin_move(struct view *view);
void view_end_move(struct view *view);

#endif
