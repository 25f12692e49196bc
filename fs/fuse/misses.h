/*
 * Small reads that need the device are put off until the kernel has no other request queued, and
 * then fetched together. A thread and a submission for each would cost more than the reads do.
 */
#ifndef FS_FUSE_MISSES_H
#define FS_FUSE_MISSES_H

#include "fs/fuse/backlog.h"
#include "fs/fuse/request.h"

#include <linux/fuse.h>

/* They wait for no more than this many requests, themselves included. In larger batches, one
 * processor would decrypt while the others idled. */
enum { MISSES_PATIENCE = 4 };
/* None is put off while more reads than this are in hand. */
enum { MISSES_READS_MAX = 16 };

struct miss {
    struct {
        struct fuse_in_header header;
        struct fuse_read_in read;
    } message;
    struct ref missing;
};

/* All zero is empty. */
struct misses {
    struct miss reads[MISSES_PATIENCE];
    unsigned count;
    unsigned waited; /* the requests that have come since the first */
};

/* Whether a job is such a read. If so, fills in `miss`. */
bool miss_of(struct volume *volume, const struct job *job, struct miss *miss);

/* Notes that a request has come, and keeps it unless `miss` is NULL. They must not be due. */
void misses_note(struct misses *misses, const struct miss *miss);

static inline bool misses_are_due(const struct misses *misses)
{
    return misses->waited >= MISSES_PATIENCE;
}

/* Brings what they need into the cache. Errors are left to the reads. */
void misses_fetch(struct volume *volume, const struct misses *misses);

#endif
