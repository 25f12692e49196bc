#include "fs/fuse/misses.h"

enum { SMALL_READ_BYTES = 32 << 10 };

_Static_assert(MISSES_PATIENCE <= VOLUME_FETCH_MAX, "one fetch takes them all");

bool miss_of(struct volume *volume, const struct job *job, struct miss *miss)
{
    if (job->opcode != FUSE_READ || job->size != sizeof miss->message)
        return false;
    memcpy(&miss->message, job->message, job->size);
    return miss->message.read.size <= SMALL_READ_BYTES &&
           volume_misses(volume, inode_by_id(volume, miss->message.header.nodeid),
                         miss->message.read.offset, &miss->missing);
}

void misses_note(struct misses *misses, const struct miss *miss)
{
    if (miss)
        misses->reads[misses->count++] = *miss;
    misses->waited += misses->count > 0;
}

/* A lone read fetches for itself. */
void misses_fetch(struct volume *volume, const struct misses *misses)
{
    struct ref missing[MISSES_PATIENCE];
    for (unsigned i = 0; i < misses->count; i++)
        missing[i] = misses->reads[i].missing;
    if (misses->count > 1)
        volume_fetch(volume, missing, misses->count);
}
