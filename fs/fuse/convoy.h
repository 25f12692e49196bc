/*
 * Requests that wait for the same thing share one thread and one wait.
 *
 * The first to need the device, or a commit, leads: its thread waits, and then answers. Those that
 * come meanwhile are only noted, and their threads go back to serving. The leader takes them all on
 * its next round, in one call to the device or one commit. This spares each of them a thread that
 * sleeps and is woken, which costs more than the read itself.
 */
#ifndef FS_FUSE_CONVOY_H
#define FS_FUSE_CONVOY_H

#include "fs/volume/volume.h"

#include <pthread.h>

enum { RIDERS_MAX = VOLUME_FETCH_MAX };

/* A request that has yet to be answered. */
struct rider {
    struct fuse_req *request;
    struct inode *inode;
    size_t size; /* of a read, as are the next two */
    uint64_t offset;
    struct ref missing;
};

/* Answers every one of them. */
typedef void convoy_round(const struct rider *riders, size_t count);

struct convoy {
    pthread_mutex_t lock;
    struct rider waiting[RIDERS_MAX];
    size_t count;
    bool has_leader;
    uint64_t round_began; /* by clock_now */
    uint64_t last_round;  /* how long it took */
};

#define CONVOY_INITIALIZER ((struct convoy){.lock = PTHREAD_MUTEX_INITIALIZER})

/* Has a request answered, by this thread or another. If rounds take longer than `patience`, it gets
 * one of its own instead of waiting for the end of another. */
void convoy_join(struct convoy *convoy, const struct rider *rider, convoy_round *round,
                 uint64_t patience);

#endif
