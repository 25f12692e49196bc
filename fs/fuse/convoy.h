/*
 * Syncs that wait for the same commit share one thread and one wait.
 *
 * The first leads: its thread waits, and then answers. Those that come meanwhile are only noted,
 * and their threads go back to serving. The leader takes them all on its next round, in one commit.
 * This spares each of them a thread that sleeps and is woken.
 */
#ifndef FS_FUSE_CONVOY_H
#define FS_FUSE_CONVOY_H

#include "fs/volume/volume.h"

#include <pthread.h>

enum { RIDERS_MAX = 16 };

/* A request that has yet to be answered. */
struct rider {
    struct fuse_req *request;
    struct inode *inode;
};

/* Answers every one of them. */
typedef void convoy_round(const struct rider *riders, size_t count);

struct convoy {
    pthread_mutex_t lock;
    struct rider waiting[RIDERS_MAX];
    size_t count;
    bool has_leader;
};

#define CONVOY_INITIALIZER ((struct convoy){.lock = PTHREAD_MUTEX_INITIALIZER})

/* Has a request answered, by this thread or another. */
void convoy_join(struct convoy *convoy, const struct rider *rider, convoy_round *round);

#endif
