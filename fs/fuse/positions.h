/*
 * Positions in directories. The place that a listing has reached is a name, and reading on is a
 * range search from it, which is right whatever has changed. But the kernel has only a number for
 * it. So each open directory, or stream, numbers the names that it returns, and remembers them.
 *
 * In a directory that does not change, the nth name gets position n. Where reading a part again
 * finds other names than before, they get new positions, so that the old ones keep their meaning.
 *
 * All streams share one bound on memory. Each keeps the names of its last reply. Of older ones it
 * may keep only one in many, or none; a position is then found by counting from the nearest name
 * before it, which is exact unless names have come or gone in between.
 *
 * Calls are thread-safe, and make none into the volume.
 */
#ifndef FS_FUSE_POSITIONS_H
#define FS_FUSE_POSITIONS_H

#include "fs/format/record.h"
#include "fs/util/list.h"

#include <pthread.h>

/* Runs of names that may be dropped, least recently used first. */
struct run_queue {
    struct list runs;
    size_t bytes;
};

struct positions {
    pthread_mutex_t lock;
    struct list streams;
    struct run_queue whole;
    struct run_queue cut; /* to their first name */
    size_t memory;
};

struct stream;

void positions_init(struct positions *positions, size_t memory);
/* Also closes the streams that are left. */
void positions_free(struct positions *positions);

/* NULL without memory. */
struct stream *stream_open(struct positions *positions);
void stream_close(struct stream *stream);

/* Begins a reply with what follows `position`, or with the first name for 0. Copies out the nearest
 * name that is known at or before it, or "" for none, and returns how many names lie between that
 * one and the first of the reply. */
uint64_t stream_seek(struct stream *stream, uint64_t position, char name[NAME_BYTES_MAX + 1]);

/* Returns the position of the reply's next name, or -ENOMEM. */
int64_t stream_next(struct stream *stream, const char *name);

#endif
