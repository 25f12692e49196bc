/*
 * A small write need not wait to read its chunk. The chunk becomes partial: it has the written
 * range, and keeps its count of the stored object that has the rest. Those are fetched many at a
 * time, and before any snapshot.
 *
 * If that object cannot be read, no chunk can be made that has the written bytes, since the others
 * are unknown. The write has been accepted, so no later one may be kept without it: the commit
 * fails. That is a high price, so a lone write reads its chunk and gets the error itself, and so
 * does every write once a read has failed. The caller holds the volume's lock.
 */
#ifndef FS_VOLUME_BODY_PARTIAL_H
#define FS_VOLUME_BODY_PARTIAL_H

#include "fs/volume/body/chunk.h"

enum { PARTIAL_BATCH = 16 };

struct partials {
    struct list queue; /* of chunks, oldest first */
    size_t count;
    unsigned run; /* writes since the last snapshot that have needed the rest of their chunk */
    bool closed;  /* a snapshot is about to be taken */
    bool any_failed;
};

void partials_init(struct volume *volume);

/* Readies a cell of a file's data for a write from `start` up to `end`, if that can be partial.
 * Returns 1 if so, and 0 if the chunk must be edited whole. */
int partial_begin(struct volume *volume, struct content *content, struct cell *cell, uint32_t start,
                  uint32_t end);
/* Within an attempt: makes a chunk whole, unless it is. */
int partial_complete(struct volume *volume, struct chunk *chunk);
/* Gives up the stored object, if a chunk is partial. The bytes outside its range stay undefined. */
void partial_end(struct volume *volume, struct chunk *chunk);

/* Between attempts: makes the oldest partial chunks whole. Returns how many, or the error
 * from one that stays partial. */
int partials_complete_some(struct call *call);
/* Makes them all whole, and lets none begin until the lock is next let go of. */
int partials_complete_all(struct call *call);

#endif
