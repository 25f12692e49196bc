/*
 * Whether a large write should wait a moment for another program.
 *
 * Saving a file takes five small requests, each sent when the last is answered. Beside a copy, a
 * large write would come between every two, and take twenty times as long as they do. So it pauses
 * for long enough that the whole run gets through.
 */
#ifndef FS_FUSE_WRITE_THROTTLE_H
#define FS_FUSE_WRITE_THROTTLE_H

#include "fs/fuse/request_queue.h"
#include "fs/util/thread.h"

#include <linux/fuse.h>

#define THROTTLE_WRITE_BYTES ((size_t)512 << 10)
#define THROTTLE_PAUSE (MILLISECOND / 4)

/* The last small request that a program made. All zero is a valid start. */
struct write_throttle {
    uint32_t caller;
    uint64_t came; /* by clock_now */
};

/* For each request as it comes. Returns whether it is to pause. */
static inline bool write_throttle_note(struct write_throttle *last, const struct job *job)
{
    uint32_t caller = ((const struct fuse_in_header *)job->message)->pid;
    if (!job->bulk && caller)
        *last = (struct write_throttle){caller, clock_now()};
    return job->opcode == FUSE_WRITE && job->bulk >= THROTTLE_WRITE_BYTES &&
           caller != last->caller && clock_now() - last->came < 2 * THROTTLE_PAUSE;
}

#endif
