#include "fs/fuse/workers.h"

#include "fs/fuse/receiver.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fuse.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <time.h>

/* The most data that libfuse agrees to take in one request, and a page for the headers. */
#define MESSAGE_BYTES ((size_t)getpagesize() * (256 + 1))

/* A job keeps a thread, with its stack, and a chunk as it was, as it is and as it is sealed. */
enum { WORKER_BYTES = 256 << 10, CHUNKS_PER_JOB = 3 };

enum { FULL_QUEUE_POLL_MILLISECONDS = 50 };

void workers_end_service(struct workers *workers, int failure)
{
    if (!workers->stopping)
        workers->failure = failure;
    workers->closing = true;
    workers->stopping = true;
    pthread_cond_broadcast(&workers->changed);
    eventfd_write(workers->ended, 1);
}

const void *workers_message(struct workers *workers)
{
    const struct request_worker *worker = pthread_getspecific(workers->self);
    return worker->message;
}

void *workers_reply_space(struct workers *workers, size_t size)
{
    struct request_worker *worker = pthread_getspecific(workers->self);
    return size <= MESSAGE_BYTES ? worker->buffers + MESSAGE_BYTES : NULL;
}

/* Serving */

/* df and its kin look at every mount, and the kernel forgets in its own time. */
static bool counts_as_use(const struct job *job)
{
    switch (job->opcode) {
    case FUSE_STATFS:
    case FUSE_FORGET:
    case FUSE_BATCH_FORGET:
        return false;
    case FUSE_GETATTR:
    case FUSE_GETXATTR:
    case FUSE_OPENDIR:
    case FUSE_RELEASEDIR:
        return ((const struct fuse_in_header *)job->message)->nodeid != FUSE_ROOT_ID;
    default:
        return true;
    }
}

/* Returns a job that was set aside, to be handled next; or NULL. Unless `is_last`, the worker has
 * more in hand. */
static struct job *handle_one(struct request_worker *worker, const struct job *job, bool is_last)
{
    struct workers *workers = worker->workers;
    const struct server *server = workers->server;
    worker->warm = max_u64(worker->warm, job->bulk);
    worker->message = job->message;
    fuse_session_process_buf(server->session,
                             &(struct fuse_buf){.size = job->size, .mem = job->message});
    bool refused = job->opcode == FUSE_INIT && fuse_session_exited(server->session);
    if (job->opcode == FUSE_INIT && !refused)
        server->options->on_ready(server->options->context);
    uint64_t now = clock_now();
    if (server->options->idle_seconds && counts_as_use(job))
        workers->last_use = now;

    GUARD(&workers->lock);
    if (refused)
        workers_end_service(workers, -EPROTO);
    struct job *next = request_queue_finish(&workers->queue, job);
    workers->handled++;
    workers->handling -= is_last && !next;
    workers->releasing -= job->opcode == FUSE_RELEASE;
    receiver_resume(worker);
    if (worker->is_receiver) {
        workers->last_reply = now;
        workers->last_was_bulk = job->bulk;
    }
    return next;
}

/* Each job that ends may bring one that was set aside. That goes last, or a steady stream of them
 * would keep the others waiting for good. */
static void handle(struct request_worker *worker, const struct job *jobs, unsigned count)
{
    struct list later;
    list_init(&later);
    for (unsigned done = 0; done < count || !list_is_empty(&later);) {
        AUTO_FREE struct job *taken =
            done < count ? NULL : CONTAINER_OF(later.next, struct job, link);
        if (taken)
            list_remove(&taken->link);
        const struct job *job = taken ? taken : &jobs[done++];
        struct job *next = handle_one(worker, job, done == count && list_is_empty(&later));
        if (next)
            list_append(&later, &next->link);
    }
}

/* Handles the reads that were put off, and returns whether there were any. */
static bool handle_read_batch(struct request_worker *worker, bool only_if_due)
{
    struct workers *workers = worker->workers;
    struct read_batch taken;
    {
        GUARD(&workers->lock);
        if (only_if_due ? !read_batch_is_due(&workers->batch) : !workers->batch.count)
            return false;
        taken = workers->batch;
        workers->batch.count = workers->batch.waited = 0;
        workers->handling++;
        /* Resigning again is what makes sure of another thread. */
        receiver_resume(worker);
    }
    read_batch_fetch(workers->server->volume, &taken);
    struct job jobs[READ_BATCH_PATIENCE] = {0};
    for (unsigned i = 0; i < taken.count; i++)
        jobs[i] = job_of(&taken.reads[i].message, sizeof taken.reads[i].message);
    handle(worker, jobs, taken.count);
    return true;
}

/* Returns whether the job is to be handled now, and not set aside or put off. */
static bool admit(struct request_worker *worker, const struct job *job)
{
    struct workers *workers = worker->workers;
    struct uncached_read uncached;
    bool is_uncached = read_is_uncached(workers->server->volume, job, &uncached);
    GUARD(&workers->lock);
    bool admitted = request_queue_admit(&workers->queue, job);
    /* On a slow device with a long queue, each read is better off with a thread of its own. */
    is_uncached &= admitted && workers->queue.lanes[LANE_READING].jobs <= READ_BATCH_READS_MAX;
    read_batch_note(&workers->batch, is_uncached ? &uncached : NULL);
    workers->handling += admitted && !is_uncached;
    workers->releasing += job->opcode == FUSE_RELEASE;
    /* Nobody is to be woken: the worker that makes room takes over. */
    if (receiver_must_stop(workers))
        workers->has_receiver = worker->is_receiver = false;
    return admitted && !is_uncached;
}

static void take_request(struct request_worker *worker, size_t size)
{
    const struct job job = job_of(worker->buffers, size);
    spin_end(&worker->workers->spin);
    worker->warm = max_u64(worker->warm, job.bulk);
    bool pauses = write_throttle_note(&worker->workers->throttle, &job);
    /* No call can be broken off, and the kernel needs no answer to say so. */
    if (job.opcode == FUSE_INTERRUPT || !admit(worker, &job))
        return;
    if (pauses) {
        volume_favour_small_calls(worker->workers->server->volume);
        receiver_before_wait(worker->workers);
        nanosleep(&(struct timespec){.tv_nsec = THROTTLE_PAUSE}, NULL);
    }
    handle(worker, &job, 1);
}

/* After bulk data, and while other requests are in hand, other threads want the processors. */
static bool keep_looking(struct workers *workers)
{
    return !workers->last_was_bulk && !workers->handling &&
           spin_goes_on(&workers->spin, clock_now() - workers->last_reply);
}

static void find_no_request(struct request_worker *worker)
{
    if (handle_read_batch(worker, false) || keep_looking(worker->workers))
        return;
    GUARD(&worker->workers->lock);
    receiver_resign(worker);
}

/* Reads the device itself: libfuse would report as an error the ECONNABORTED that an unmount gives
 * when it overtakes a request. */
static void receive_requests(struct request_worker *worker)
{
    struct workers *workers = worker->workers;
    while (worker->is_receiver && !workers->stopping) {
        if (handle_read_batch(worker, true))
            continue;
        ssize_t size = read(workers->device, worker->buffers, MESSAGE_BYTES);
        int error = size < 0 ? errno : ENODEV;
        if (size > 0) {
            take_request(worker, (size_t)size);
        } else if (error == EAGAIN) {
            find_no_request(worker);
        } else if (error != EINTR && error != ENOENT) {
            GUARD(&workers->lock);
            workers_end_service(workers, error == ENODEV || error == ECONNABORTED ? 0 : -error);
        }
    }
}

/* The worker that stood by last is woken first, so a few buffers stay warm, and after a crowd has
 * gone the others give their pages back. */
static void stand_by(struct request_worker *worker)
{
    struct workers *workers = worker->workers;
    pthread_mutex_lock(&workers->lock);
    bool cools = worker->warm && workers->warm > workers->queue.memory / 8;
    worker->warm = cools ? 0 : worker->warm;
    workers->warm += worker->warm;
    /* With a full queue nothing wakes a worker, but a pause may begin. */
    bool polls = !workers->has_receiver && request_queue_is_full(&workers->queue);
    pthread_mutex_unlock(&workers->lock);
    if (cools)
        madvise(worker->buffers, 2 * MESSAGE_BYTES, MADV_DONTNEED);

    struct epoll_event event;
    int woken = epoll_wait(workers->standby, &event, 1, polls ? FULL_QUEUE_POLL_MILLISECONDS : -1);
    GUARD(&workers->lock);
    workers->warm -= worker->warm;
    if (woken >= 0)
        receiver_take_over(worker);
}

static void *work(void *context)
{
    struct request_worker *worker = context;
    struct workers *workers = worker->workers;
    int error = pthread_setspecific(workers->self, worker);
    if (error) {
        GUARD(&workers->lock);
        workers_end_service(workers, -error);
    }
    while (!workers->stopping) {
        stand_by(worker);
        if (!worker->is_receiver)
            continue;
        /* Reads that were put off remain if the queue is full, or the pool is stopping. */
        do
            receive_requests(worker);
        while (handle_read_batch(worker, false));
    }
    return NULL;
}

/* Starting and stopping */

static void worker_free(struct request_worker *worker)
{
    if (worker->buffers != MAP_FAILED)
        munmap(worker->buffers, 2 * MESSAGE_BYTES);
    free(worker);
}

DEFINE_CLEANUP(struct request_worker, worker_free)

int workers_add(struct workers *workers)
{
    if (workers->stopping)
        return -ENOTCONN;
    CLEANUP(worker_free_at) struct request_worker *worker = calloc(1, sizeof *worker);
    if (!worker)
        return -ENOMEM;
    worker->workers = workers;
    worker->next = workers->all;
    worker->buffers =
        mmap(NULL, 2 * MESSAGE_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (worker->buffers == MAP_FAILED)
        return -ENOMEM;
    madvise(worker->buffers, 2 * MESSAGE_BYTES, MADV_NOHUGEPAGE);
    TRY(thread_start(&worker->thread, "requests", work, worker));
    workers->all = TAKE(worker);
    workers->threads++;
    return 0;
}

static int begin_service(struct workers *workers)
{
    workers->standby = epoll_create1(EPOLL_CLOEXEC);
    workers->ended = eventfd(0, EFD_CLOEXEC);
    struct epoll_event event = {.events = EPOLLIN};
    if (workers->standby < 0 || workers->ended < 0 ||
        epoll_ctl(workers->standby, EPOLL_CTL_ADD, workers->ended, &event) < 0 ||
        fcntl(workers->device, F_SETFL, fcntl(workers->device, F_GETFL) | O_NONBLOCK) < 0)
        return -errno;
    volume_set_waiter(workers->server->volume,
                      &(struct volume_waiter){receiver_before_wait, receiver_after_wait, workers});
    GUARD(&workers->lock);
    receiver_vacate(workers);
    return workers_add(workers);
}

int workers_start(struct server *server)
{
    AUTO_FREE struct workers *workers = calloc(1, sizeof *workers);
    if (!workers)
        return -ENOMEM;
    TRY(-pthread_key_create(&workers->self, NULL));
    workers->server = server;
    workers->device = fuse_session_fd(server->session);
    workers->last_use = clock_now();
    pthread_mutex_init(&workers->lock, NULL);
    pthread_cond_init(&workers->changed, NULL);
    struct stat root;
    volume_stat(server->volume, volume_root(server->volume), &root);
    request_queue_init(&workers->queue, server->options->memory / 2,
                       WORKER_BYTES + CHUNKS_PER_JOB * (size_t)root.st_blksize);
    server->workers = TAKE(workers);
    int result = begin_service(server->workers);
    if (result < 0)
        workers_stop(server);
    return result;
}

int workers_ended(const struct workers *workers)
{
    return workers->ended;
}

uint64_t workers_last_use(const struct workers *workers)
{
    return workers->last_use;
}

int workers_stop(struct server *server)
{
    AUTO_FREE struct workers *workers = server->workers;
    pthread_mutex_lock(&workers->lock);
    workers->closing = true;
    while (workers->dependent)
        pthread_cond_wait(&workers->changed, &workers->lock);
    workers_end_service(workers, 0);
    pthread_mutex_unlock(&workers->lock);

    for (struct request_worker *worker = workers->all, *next; worker; worker = next) {
        next = worker->next;
        pthread_join(worker->thread, NULL);
        worker_free(worker);
    }
    volume_set_waiter(server->volume, NULL);
    server->workers = NULL;
    close_at(&workers->standby);
    close_at(&workers->ended);
    pthread_key_delete(workers->self);
    pthread_cond_destroy(&workers->changed);
    pthread_mutex_destroy(&workers->lock);
    return workers->failure;
}
