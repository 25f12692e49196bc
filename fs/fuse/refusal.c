#include "fs/fuse/refusal.h"

#include "fs/fuse/workers.h"

#include <errno.h>
#include <fcntl.h>
#include <semaphore.h>
#include <string.h>
#include <time.h>

/* A thread that is asleep at so many looks in a row is taken to wait for the answer. */
enum { LOOKS_ASLEEP = 10 };
#define LOOK_INTERVAL (MILLISECOND / 5)

/* The thread may use this only until it posts `started`. */
struct invalidation {
    struct server *server;
    fuse_ino_t id;
    off_t offset;
    off_t size;
    sem_t started;
    int thread_stat; /* its file in /proc, or -1 */
};

static void *invalidate(void *context)
{
    struct invalidation *shared = context;
    struct server *server = shared->server;
    fuse_ino_t id = shared->id;
    off_t offset = shared->offset;
    off_t size = shared->size;
    shared->thread_stat = open("/proc/thread-self/stat", O_RDONLY | O_CLOEXEC);
    sem_post(&shared->started);

    fuse_lowlevel_notify_inval_inode(server->session, id, offset, size);
    server->stale_ranges--;
    workers_end_dependence(server->workers);
    return NULL;
}

/* A clock would not do: on a busy machine, a thread may wait long for a processor alone. */
static void await_end_or_sleep(int thread_stat)
{
    for (int asleep = 0; asleep < LOOKS_ASLEEP;) {
        nanosleep(&(struct timespec){.tv_nsec = LOOK_INTERVAL}, NULL);
        char line[64] = "";
        if (pread(thread_stat, line, sizeof line - 1, 0) < 0 && errno == ESRCH)
            return;
        asleep = strstr(line, ") R ") ? 0 : asleep + 1;
    }
}

void refusal_invalidate(struct server *server, fuse_ino_t id, off_t offset, off_t size)
{
    /* If there is no thread to be had, here or below, this is never taken back. */
    server->stale_ranges++;
    if (workers_begin_dependence(server->workers) < 0)
        return;
    struct invalidation invalidation = {server, id, offset, size};
    sem_init(&invalidation.started, 0, 0);
    pthread_t thread;
    if (thread_start(&thread, "invalidation", invalidate, &invalidation) == 0) {
        pthread_detach(thread);
        while (sem_wait(&invalidation.started) < 0)
            continue;
        await_end_or_sleep(invalidation.thread_stat);
        close_at(&invalidation.thread_stat);
    } else {
        workers_end_dependence(server->workers);
    }
    sem_destroy(&invalidation.started);
}
