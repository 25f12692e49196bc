/*
 * The bytes of chunks that have changed, and their sealing. Chunks queue in order of their last
 * write, and the oldest are sealed in the background so that a commit finds little left to do.
 * The caller holds the volume's lock.
 */
#ifndef FS_VOLUME_DATA_CHUNK_H
#define FS_VOLUME_DATA_CHUNK_H

#include "fs/volume/data/content.h"

struct chunk {
    struct list age; /* not queued if it holds an inline body that has been flushed */
    struct content *content;
    struct cell *cell; /* NULL once it has been taken from the sealer */
    uint32_t length;   /* the rest of the chunk is zero */
    uint32_t capacity;
    bool busy; /* the sealer is reading it, without the lock, and will free it */
    uint8_t data[];
};

/* Gives a cell a chunk that may be changed and has at least `length` bytes. The first `replaced`
 * bytes are about to be overwritten, which may save reading the old ones. */
int chunk_edit(struct volume *volume, struct content *content, struct cell *cell, uint32_t length,
               uint32_t replaced);
/* Shortens a chunk that has just been through chunk_edit. */
void chunk_cut(struct chunk *chunk, uint32_t length);

/* Takes a chunk out of the queue, to stay in memory as an inline body. */
void chunk_settle(struct volume *volume, struct chunk *chunk);
/* Frees a chunk, leaving a hole in its cell. */
void chunk_free(struct volume *volume, struct chunk *chunk);
/* Replaces a chunk by a stored object, or by a hole if it is all zero. */
int chunk_seal(struct volume *volume, struct chunk *chunk);

/* Called after writing: wakes the sealer, and does its work if it has fallen behind. */
void chunks_pace(struct volume *volume);

/* The body of the sealer's thread, given the volume. It takes the lock itself. */
void *chunks_run(void *context);

#endif
