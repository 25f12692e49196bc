#include "fs/fuse/read_batch.h"

enum { SMALL_READ_BYTES = 32 << 10 };

_Static_assert(READ_BATCH_PATIENCE <= VOLUME_FETCH_MAX, "one fetch takes them all");

bool read_is_uncached(struct volume *volume, const struct job *job, struct uncached_read *uncached)
{
    if (job->opcode != FUSE_READ || job->size != sizeof uncached->message)
        return false;
    memcpy(&uncached->message, job->message, job->size);
    return uncached->message.read.size <= SMALL_READ_BYTES &&
           volume_read_would_wait(volume, inode_by_id(volume, uncached->message.header.nodeid),
                                  uncached->message.read.offset, &uncached->missing);
}

void read_batch_note(struct read_batch *batch, const struct uncached_read *uncached)
{
    if (uncached)
        batch->reads[batch->count++] = *uncached;
    batch->waited += batch->count > 0;
}

/* A lone read fetches for itself. */
void read_batch_fetch(struct volume *volume, const struct read_batch *batch)
{
    struct ref missing[READ_BATCH_PATIENCE];
    for (unsigned i = 0; i < batch->count; i++)
        missing[i] = batch->reads[i].missing;
    if (batch->count > 1)
        volume_fetch(volume, missing, batch->count);
}
