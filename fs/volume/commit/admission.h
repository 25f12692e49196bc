/*
 * Admission. A change is accepted only once its commit is known to succeed, unless the host fails.
 * That takes three things: room in the image, readable blocks for each tree that the commit will
 * rebuild, and room in the memory bound.
 *
 * An attempt that changes anything goes through these steps, under the volume's lock:
 *
 *   1. admission_begin.
 *   2. It looks up and allocates all that it needs, and marks as dirty each dentry and inode that
 *      it is going to change. A mark alone changes nothing, but it counts in the costs.
 *   3. admission_request.
 *   4. It makes the change. If a name arrives or departs, this step must not fail.
 */
#ifndef FS_VOLUME_COMMIT_ADMISSION_H
#define FS_VOLUME_COMMIT_ADMISSION_H

#include "fs/volume/commit/limits.h"

#include <stdatomic.h>

enum { WRITTEN_FILES = 64 };

struct admission {
    atomic_uint pauses; /* while there are any, no change begins */
    uint64_t admitted;  /* changes since the last snapshot */
    /* The pages that have gone to some files since then, each file at a hash of its number. */
    struct written_file {
        uint64_t number;
        uint64_t pages;
    } written[WRITTEN_FILES];
};

struct change {
    enum change_kind kind;
    uint64_t pages;          /* the most that it adds in chunks and indexes */
    uint64_t set_aside;      /* pages that count as taken, and that it uses or frees */
    struct inode *file;      /* that those go to, or NULL */
    struct dentry *arriving; /* a name that a directory gains, or NULL */
    struct dentry *departing;
    uint64_t link_keys; /* if it changes the keys of the link tree: the most that it adds, or 1 */
};

/* Waits until changes may be made, or returns -EROFS. */
int admission_begin(struct volume *volume);
/* 0, -ENOSPC, -ERR_RESTART, or the error from a block that the change needs. */
int admission_request(struct volume *volume, const struct change *change);
/* Steps 2 and 3, for a change to one inode and no name. */
int admission_request_inode(struct volume *volume, struct inode *inode, enum change_kind kind,
                            uint64_t pages);

/* Keeps changes from beginning, or lets them go on. */
void admission_pause(struct volume *volume);
void admission_resume(struct volume *volume);
/* Starts the counts of `struct admission` afresh. */
void admission_note_snapshot(struct volume *volume);

#endif
