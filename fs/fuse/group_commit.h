/*
 * Group commit: syncs that wait for the same commit share one thread and one wait.
 *
 * The thread of the first waits for a commit, and then answers. Those that come meanwhile are only
 * noted, and their threads go back to serving. The first thread then makes one more commit for them
 * all. This spares each of them a thread that sleeps and is woken.
 */
#ifndef FS_FUSE_GROUP_COMMIT_H
#define FS_FUSE_GROUP_COMMIT_H

#include "fs/volume/volume.h"

#include <pthread.h>

enum { GROUP_COMMIT_MAX = 16 };

struct fuse_req;

struct group_commit {
    pthread_mutex_t lock;
    struct fuse_req *waiting[GROUP_COMMIT_MAX];
    size_t count;
    bool is_served;
};

#define GROUP_COMMIT_INITIALIZER ((struct group_commit){.lock = PTHREAD_MUTEX_INITIALIZER})

/* Has a request answered, by this thread or another, once all changes so far are durable. */
void group_commit_join(struct group_commit *group, struct volume *volume, struct fuse_req *sync);

#endif
