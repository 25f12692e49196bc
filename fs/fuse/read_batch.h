/*
 * Small reads that need the device are put off until the kernel has no other request queued, and
 * then fetched together. A thread and a submission for each would cost more than the reads do.
 */
#ifndef FS_FUSE_READ_BATCH_H
#define FS_FUSE_READ_BATCH_H

#include "fs/fuse/request.h"
#include "fs/fuse/request_queue.h"

#include <linux/fuse.h>

/* They wait for no more than this many requests, themselves included. In larger batches, one
 * processor would decrypt while the others idled. */
enum { READ_BATCH_PATIENCE = 4 };
/* None is put off while more reads than this are in hand. */
enum { READ_BATCH_READS_MAX = 16 };

struct uncached_read {
    struct {
        struct fuse_in_header header;
        struct fuse_read_in read;
    } message;
    struct ref missing;
};

/* All zero is empty. */
struct read_batch {
    struct uncached_read reads[READ_BATCH_PATIENCE];
    unsigned count;
    unsigned waited; /* the requests that have come since the first */
};

/* Whether a job is such a read. If so, fills in `uncached`. */
bool read_is_uncached(struct volume *volume, const struct job *job, struct uncached_read *uncached);

/* Notes that a request has come, and keeps it unless `uncached` is NULL. They must not be due. */
void read_batch_note(struct read_batch *batch, const struct uncached_read *uncached);

static inline bool read_batch_is_due(const struct read_batch *batch)
{
    return batch->waited >= READ_BATCH_PATIENCE;
}

/* Brings what they need into the cache. Errors are left to the reads. */
void read_batch_fetch(struct volume *volume, const struct read_batch *batch);

#endif
