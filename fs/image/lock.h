/*
 * How processes share an image, with no state outside the kernel's locks.
 *
 * flock gives exclusion. It cannot tell a mount that is serving, which others must not wait for,
 * from one that has left the mount table and is still committing, which they must. So processes
 * also show marks: shared locks on single bytes, which end with their open file.
 */
#ifndef FS_IMAGE_LOCK_H
#define FS_IMAGE_LOCK_H

#include "fs/util/report.h"

#include <stdbool.h>

enum lock_mark {
    MARK_MOUNTED, /* by a daemon, from its first request until it exits */
    MARK_CLOSING, /* by a daemon, from its last request until it exits */
};

/* Takes flock. Waits for as long as MARK_CLOSING shows, and otherwise only for long enough that a
 * daemon could come to show it: then -EBUSY. */
int lock_take(int fd, bool exclusive, struct cause *cause);

/* Opens a block device for writing, with the kernel's claim against mounts and other claims. */
int lock_claim_device(const char *path, int *fd, struct cause *cause);

void lock_mark(int fd, enum lock_mark mark);
/* Whether another open file shows the mark. */
bool lock_is_marked(int fd, enum lock_mark mark);

/* Waits until a daemon that has been unmounted lets go of the image; -EBUSY if it goes on serving.
 */
int lock_await_released(int fd);

#endif
