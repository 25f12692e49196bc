/*
 * The bytes of chunks that have changed, and their sealing. Chunks queue in order of their last
 * write, and the oldest are sealed in the background so that a commit finds little left to do.
 * The caller holds the volume's lock.
 */
#ifndef FS_VOLUME_BODY_CHUNK_H
#define FS_VOLUME_BODY_CHUNK_H

#include "fs/util/list.h"
#include "fs/util/thread.h"
#include "fs/volume/body/content.h"

struct call;

struct chunks {
    struct list queue;  /* least recently written first */
    size_t bytes;       /* of memory that those take */
    uint64_t pages;     /* the most that they will take in the store */
    struct list spares; /* whole chunks that are free: fresh memory is slow to fault in */
    size_t spare_count;
    struct worker sealer;
    struct yield_timer yields; /* of all who seal; needs no lock */
};

struct chunk {
    struct list age; /* not queued if it holds an inline body that has been flushed */
    struct content *content;
    struct cell *cell; /* NULL once it has been taken from the sealer */
    uint32_t length;   /* the rest of the chunk is zero */
    uint32_t capacity;
    bool busy;         /* the sealer is reading it, without the lock, and will free it */
    bool likely_again; /* it was read in order to change a part, which is likely to happen again */
    /* See partial.h. It is partial while it is in that queue. */
    struct {
        struct list link;
        struct ref base;
        uint32_t start;
        uint32_t end;
    } partial;
    uint8_t data[];
};

/* Gives a cell a chunk that may be changed and has at least `length` bytes. The first `replaced`
 * bytes are about to be overwritten, which may save reading the old ones. */
int chunk_edit(struct volume *volume, struct content *content, struct cell *cell, uint32_t length,
               uint32_t replaced);
/* Gives a cell an empty chunk in place of its object, whose count passes to the caller. */
int chunk_take_over(struct volume *volume, struct content *content, struct cell *cell);
void chunk_set_length(struct chunk *chunk, uint32_t length);
/* Shortens a chunk that has just been through chunk_edit. */
void chunk_cut(struct chunk *chunk, uint32_t length);

/* Takes a chunk out of the queue, to stay in memory as an inline body. */
void chunk_settle(struct volume *volume, struct chunk *chunk);
/* Frees a chunk, leaving a hole in its cell. */
void chunk_free(struct volume *volume, struct chunk *chunk);
/* Replaces a chunk by a stored object, or by a hole if it is all zero. */
int chunk_seal(struct volume *volume, struct chunk *chunk);

/* Between attempts, after writing this many bytes: wakes the sealer and, if that has fallen behind,
 * seals as many. So it is the writer who causes the work that is slowed by it. */
void chunks_pace(struct call *call, size_t written);
/* Before a snapshot: seals what is queued, without the lock, unless it is little, and
 * leaves no partial chunk. */
int chunks_seal_ahead(struct call *call);

/* How many chunks a thread may take in hand together: `most`, unless memory is short for that. */
size_t chunks_at_once(const struct volume *volume, size_t most);

void chunks_init(struct volume *volume);
/* Frees the spare chunks. */
void chunks_trim(struct volume *volume);
int sealer_start(struct volume *volume);
void sealer_stop(struct volume *volume);

#endif
