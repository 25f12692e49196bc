/*
 * Admission: a change is accepted only when the image and the memory bound have room for it, so
 * that no commit runs out. What the overlay needs is overestimated; when the estimate does not fit,
 * a commit replaces it with the truth before anything is refused.
 */
#ifndef FS_VOLUME_COMMIT_ROOM_H
#define FS_VOLUME_COMMIT_ROOM_H

#include "fs/volume/state.h"

/* Even a deletion can add a block, so each kind of change may go further into a reserve. */
enum change_kind {
    CHANGE_GROWS,
    CHANGE_ALTERS,
    CHANGE_DELETES, /* never refused for lack of room */
};

/* Admits a change that adds up to `pages` pages of data, or returns -ENOSPC or -EROFS. May commit,
 * and so comes before a call looks anything up. */
int room_make(struct volume *volume, enum change_kind kind, uint64_t pages);

/* The most that writing this many bytes can add, wherever they go in a file of this size. */
uint64_t room_for_bytes(const struct geometry *geometry, uint64_t bytes, uint64_t file_size);

/* Counts one more change to a tree. */
void backlog_add(struct volume *volume, struct backlog *backlog, const struct rbst_tree *tree);
void backlog_clear(struct volume *volume, struct backlog *backlog);

#endif
