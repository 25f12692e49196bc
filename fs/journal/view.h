/*
 * The committed store as readers see it: the overlay, over what is in place.
 *
 * One thread, the committer, changes a view. Only view_get and view_gather_home may be called by
 * others meanwhile; they take the read lock. The committer takes the write lock only to change
 * memory, and writes only pages that no reader is directed to.
 */
#ifndef FS_JOURNAL_VIEW_H
#define FS_JOURNAL_VIEW_H

#include "fs/format/object.h"
#include "fs/journal/overlay.h"
#include "fs/journal/table_cache.h"

#include <pthread.h>

struct view {
    const struct medium *medium;
    struct superblock superblock;
    pthread_rwlock_t lock;
    struct overlay overlay;
    struct table_cache *cache;
};

/* The view is to be freed whatever the result. */
int view_init(struct view *view, const struct medium *medium, const uint8_t *journal,
              size_t cache_bytes);
void view_free(struct view *view);

/* As store_get. Where the tables fail to lead to the object, it searches the groups themselves. */
int view_get(struct view *view, const struct ref *ref, uint8_t *out);
/* Appends a struct placed for each object that has this home. */
int view_gather_home(struct view *view, uint64_t home, struct buffer *objects);

/* Takes a hold on a group's table. */
int view_table(struct view *view, uint64_t group, struct table **table);
/* Finds the page of the image at which each piece of an object starts, by the tables alone. */
int view_locate(struct view *view, const struct ref *ref, uint64_t pages[PIECES_MAX]);

/* Whether some pages of one group can be read, and have these bytes. */
bool view_matches(struct view *view, uint64_t page, uint32_t pages, const uint8_t *data);

/* Shows readers a transaction that is durable. */
int view_install(struct view *view, const struct transaction *transaction);
/* Drops the overlay, once all of it has been written in place. */
void view_settle(struct view *view);

/* Reads ciphertext from where the tables say that it is, and checks nothing. Takes the lock. */
void view_read_ciphers(struct view *view, struct object_read *reads, size_t count);

#endif
