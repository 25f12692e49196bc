#include "fs/fuse/receiver.h"

#include <errno.h>
#include <poll.h>
#include <sys/epoll.h>

/* The kernel lowers the limit that a user asks for, but not this far. */
enum { BACKGROUND_LIMIT_MIN = 64 };

/* The kernel holds back a close while its limit of background requests is reached. Below that limit
 * an empty device means that none is queued, and no receiver that none has just been read. */
static void note_quiet(struct workers *workers)
{
    const struct lane *lanes = workers->queue.lanes;
    if (!workers->dependent || workers->has_receiver || workers->releasing ||
        workers->queue.aside_bytes ||
        lanes[LANE_READING].jobs + lanes[LANE_CHANGING].jobs >= BACKGROUND_LIMIT_MIN ||
        poll(&(struct pollfd){workers->device, POLLIN}, 1, 0) != 0)
        return;
    workers->quiet_moments++;
    pthread_cond_broadcast(&workers->changed);
}

/* If reads were put off, a worker must wake at once; the device is always ready for writing. */
void receiver_vacate(struct workers *workers)
{
    workers->has_receiver = false;
    struct epoll_event event = {.events =
                                    EPOLLIN | EPOLLONESHOT | (workers->batch.count ? EPOLLOUT : 0)};
    int operation = workers->device_listed ? EPOLL_CTL_MOD : EPOLL_CTL_ADD;
    if (epoll_ctl(workers->standby, operation, workers->device, &event) < 0)
        workers_end_service(workers, -errno);
    workers->device_listed = true;
    note_quiet(workers);
}

void receiver_resign(struct request_worker *worker)
{
    if (worker->is_receiver)
        receiver_vacate(worker->workers);
    worker->is_receiver = false;
}

/* The kernel has one queue. During a pause, readers can be reached only by taking in every writer
 * before them. */
bool receiver_must_stop(const struct workers *workers)
{
    return request_queue_is_full(&workers->queue) && !volume_is_paused(workers->server->volume);
}

bool receiver_take_over(struct request_worker *worker)
{
    struct workers *workers = worker->workers;
    if (workers->has_receiver || receiver_must_stop(workers))
        return false;
    workers->has_receiver = worker->is_receiver = true;
    return true;
}

/* An entry that has not fired has to be removed: with an empty mask it would still wake a worker
 * for each request, since the device does not say which event a wake-up is for. */
void receiver_resume(struct request_worker *worker)
{
    struct workers *workers = worker->workers;
    if (receiver_take_over(worker) && workers->device_listed)
        workers->device_listed =
            epoll_ctl(workers->standby, EPOLL_CTL_DEL, workers->device, NULL) < 0;
}

/* Waiting within a handler */

void receiver_before_wait(void *context)
{
    struct workers *workers = context;
    struct request_worker *worker = pthread_getspecific(workers->self);
    if (!worker || !worker->is_receiver)
        return;
    GUARD(&workers->lock);
    /* Without another thread, further requests wait until one of these has finished. */
    if (workers->handling == workers->threads)
        workers_add(workers);
    receiver_resign(worker);
}

void receiver_after_wait(void *context)
{
    struct workers *workers = context;
    struct request_worker *worker = pthread_getspecific(workers->self);
    if (!worker)
        return;
    GUARD(&workers->lock);
    receiver_resume(worker);
}

/* Fails unless a thread remains to serve what the caller will wait for. It holds the lock. */
static int become_dependent(struct workers *workers)
{
    if (workers->closing)
        return -ENOTCONN;
    struct request_worker *worker = pthread_getspecific(workers->self);
    if (workers->handling == workers->threads)
        TRY(workers_add(workers));
    workers->dependent++;
    if (worker)
        receiver_resign(worker);
    return 0;
}

static void end_dependence(struct workers *workers)
{
    if (--workers->dependent == 0)
        pthread_cond_broadcast(&workers->changed);
}

int workers_begin_dependence(struct workers *workers)
{
    GUARD(&workers->lock);
    return become_dependent(workers);
}

void workers_end_dependence(struct workers *workers)
{
    GUARD(&workers->lock);
    end_dependence(workers);
}

int workers_recall_pages(struct workers *workers, fuse_ino_t id, off_t offset, off_t size)
{
    TRY(workers_begin_dependence(workers));
    int result = fuse_lowlevel_notify_inval_inode(workers->server->session, id, offset, size);
    workers_end_dependence(workers);
    return result == -ENOENT ? 0 : result;
}

void workers_await_quiet(struct workers *workers, uint64_t patience)
{
    GUARD(&workers->lock);
    uint64_t moments = workers->quiet_moments;
    uint64_t limit = workers->handled + patience;
    if (become_dependent(workers) < 0)
        return;
    note_quiet(workers);
    while (workers->quiet_moments == moments && workers->handled < limit && !workers->closing)
        condition_wait_until(&workers->changed, &workers->lock, clock_now() + 10 * MILLISECOND);
    end_dependence(workers);
}
