#include "fs/fuse/crew.h"

#include "fs/fuse/backlog.h"
#include "fs/fuse/spin.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fuse.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/mman.h>

/* The most data that libfuse agrees to take in one request, and a page for the headers. */
#define MESSAGE_BYTES ((size_t)getpagesize() * (256 + 1))

struct worker {
    struct crew *crew;
    struct worker *next;
    pthread_t thread;
    uint8_t *buffers; /* for a request and then for a reply, of MESSAGE_BYTES each */
    size_t warm;      /* the largest bulk that they have held since they were last given back */
    bool has_turn;
};

struct crew {
    struct server *server;
    int device;
    int standby; /* an epoll: of `ended`, and of `device` while the turn is free */
    int ended;   /* an eventfd */
    pthread_key_t self;
    _Atomic uint64_t last_use;

    /* These three go with the turn. */
    struct spin spin;
    uint64_t last_reply;
    bool last_was_bulk;

    pthread_mutex_t lock;   /* of all below */
    pthread_cond_t changed; /* for crew_stop and crew_await_quiet */
    struct worker *workers;
    unsigned threads;
    atomic_uint handling; /* threads that have a request */
    unsigned dependent;   /* of those, the ones that wait for other requests */
    unsigned releasing;   /* and the ones that close a file */
    uint64_t handled;
    uint64_t quiet_moments;
    struct backlog backlog;
    size_t warm; /* of the workers on standby */
    bool turn_taken;
    bool device_listed; /* in `standby` */
    bool closing;       /* no further request may become dependent */
    atomic_bool stopping;
    int failure;
};

static int start_worker(struct crew *crew);

/* The turn. The caller holds the lock. */

static void end_service(struct crew *crew, int failure)
{
    if (!crew->stopping)
        crew->failure = failure;
    crew->closing = true;
    crew->stopping = true;
    pthread_cond_broadcast(&crew->changed);
    eventfd_write(crew->ended, 1);
}

/* The kernel holds back a close while its limit of background requests is reached. Below that limit
 * an empty device means that none is queued, and a free turn that none has just been read. */
static void note_quiet(struct crew *crew)
{
    const struct share *shares = crew->backlog.shares;
    if (!crew->dependent || crew->turn_taken || crew->releasing || crew->backlog.aside_bytes ||
        shares[SHARE_READING].jobs + shares[SHARE_CHANGING].jobs >= BACKGROUND_REQUESTS_MAX ||
        poll(&(struct pollfd){crew->device, POLLIN}, 1, 0) != 0)
        return;
    crew->quiet_moments++;
    pthread_cond_broadcast(&crew->changed);
}

/* Has the next request wake one worker on standby. */
static void free_turn(struct crew *crew)
{
    crew->turn_taken = false;
    struct epoll_event event = {.events = EPOLLIN | EPOLLONESHOT};
    int operation = crew->device_listed ? EPOLL_CTL_MOD : EPOLL_CTL_ADD;
    if (epoll_ctl(crew->standby, operation, crew->device, &event) < 0)
        end_service(crew, -errno);
    crew->device_listed = true;
    note_quiet(crew);
}

static void give_up_turn(struct worker *worker)
{
    if (worker->has_turn)
        free_turn(worker->crew);
    worker->has_turn = false;
}

static bool take_turn(struct worker *worker)
{
    struct crew *crew = worker->crew;
    if (crew->turn_taken || backlog_is_full(&crew->backlog))
        return false;
    crew->turn_taken = worker->has_turn = true;
    return true;
}

/* An entry that has not fired has to be removed: with an empty mask it would still wake a worker
 * for each request, since the device does not say which event a wake-up is for. */
static void take_turn_back(struct worker *worker)
{
    struct crew *crew = worker->crew;
    if (take_turn(worker) && crew->device_listed)
        crew->device_listed = epoll_ctl(crew->standby, EPOLL_CTL_DEL, crew->device, NULL) < 0;
}

/* Waiting within a handler */

static void before_wait(void *context)
{
    struct crew *crew = context;
    struct worker *worker = pthread_getspecific(crew->self);
    if (!worker || !worker->has_turn)
        return;
    GUARD(&crew->lock);
    /* Without another thread, further requests wait until one of these has finished. */
    if (crew->handling == crew->threads)
        start_worker(crew);
    give_up_turn(worker);
}

static void after_wait(void *context)
{
    struct crew *crew = context;
    struct worker *worker = pthread_getspecific(crew->self);
    if (!worker)
        return;
    GUARD(&crew->lock);
    take_turn_back(worker);
}

/* Fails unless a thread remains to serve what the caller will wait for. It holds the lock. */
static int become_dependent(struct crew *crew)
{
    if (crew->closing)
        return -ENOTCONN;
    struct worker *worker = pthread_getspecific(crew->self);
    if (crew->handling == crew->threads)
        TRY(start_worker(crew));
    crew->dependent++;
    if (worker)
        give_up_turn(worker);
    return 0;
}

static void end_dependence(struct crew *crew)
{
    if (--crew->dependent == 0)
        pthread_cond_broadcast(&crew->changed);
}

int crew_recall_pages(struct crew *crew, fuse_ino_t id, off_t offset, off_t size)
{
    pthread_mutex_lock(&crew->lock);
    int result = become_dependent(crew);
    pthread_mutex_unlock(&crew->lock);
    TRY(result);
    result = fuse_lowlevel_notify_inval_inode(crew->server->session, id, offset, size);
    GUARD(&crew->lock);
    end_dependence(crew);
    return result == -ENOENT ? 0 : result;
}

void crew_await_quiet(struct crew *crew, uint64_t patience)
{
    GUARD(&crew->lock);
    uint64_t moments = crew->quiet_moments;
    uint64_t limit = crew->handled + patience;
    if (become_dependent(crew) < 0)
        return;
    note_quiet(crew);
    while (crew->quiet_moments == moments && crew->handled < limit && !crew->closing)
        condition_wait_until(&crew->changed, &crew->lock, clock_now() + 10 * MILLISECOND);
    end_dependence(crew);
}

void *crew_reply_space(struct crew *crew, size_t size)
{
    struct worker *worker = pthread_getspecific(crew->self);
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

/* Returns the next job for this worker, if one was set aside. */
static struct job *handle(struct worker *worker, const struct job *job)
{
    struct crew *crew = worker->crew;
    const struct server *server = crew->server;
    worker->warm = max_u64(worker->warm, job->bulk);
    fuse_session_process_buf(server->session,
                             &(struct fuse_buf){.size = job->size, .mem = job->message});
    bool refused = job->opcode == FUSE_INIT && fuse_session_exited(server->session);
    if (job->opcode == FUSE_INIT && !refused)
        server->options->on_ready(server->options->context);
    uint64_t now = clock_now();
    if (server->options->idle_seconds && counts_as_use(job))
        crew->last_use = now;

    GUARD(&crew->lock);
    if (refused)
        end_service(crew, -EPROTO);
    struct job *next = backlog_finish(&crew->backlog, job);
    crew->handled++;
    crew->handling -= !next;
    crew->releasing -= job->opcode == FUSE_RELEASE;
    take_turn_back(worker);
    if (worker->has_turn) {
        crew->last_reply = now;
        crew->last_was_bulk = job->bulk;
    }
    return next;
}

static bool admit(struct worker *worker, const struct job *job)
{
    struct crew *crew = worker->crew;
    GUARD(&crew->lock);
    bool admitted = backlog_admit(&crew->backlog, job);
    crew->handling += admitted;
    crew->releasing += job->opcode == FUSE_RELEASE;
    /* Nobody is to be woken: the worker that makes room takes the turn. */
    if (backlog_is_full(&crew->backlog))
        crew->turn_taken = worker->has_turn = false;
    return admitted;
}

static void take_request(struct worker *worker, size_t size)
{
    const struct job job = job_of(worker->buffers, size);
    spin_end(&worker->crew->spin);
    worker->warm = max_u64(worker->warm, job.bulk);
    /* No call can be broken off, and the kernel needs no answer to say so. */
    if (job.opcode == FUSE_INTERRUPT || !admit(worker, &job))
        return;
    for (struct job *next = handle(worker, &job); next;) {
        AUTO_FREE struct job *taken = next;
        next = handle(worker, taken);
    }
}

/* After bulk data, and while other requests are in hand, other threads want the processors. */
static bool keep_looking(struct crew *crew)
{
    return !crew->last_was_bulk && !crew->handling &&
           spin_goes_on(&crew->spin, clock_now() - crew->last_reply);
}

/* Reads the device itself: libfuse would report as an error the ECONNABORTED that an unmount gives
 * when it overtakes a request. */
static void use_turn(struct worker *worker)
{
    struct crew *crew = worker->crew;
    while (worker->has_turn && !crew->stopping) {
        ssize_t size = read(crew->device, worker->buffers, MESSAGE_BYTES);
        int error = size < 0 ? errno : ENODEV;
        if (size > 0) {
            take_request(worker, (size_t)size);
        } else if (error != EINTR && error != ENOENT && !(error == EAGAIN && keep_looking(crew))) {
            GUARD(&crew->lock);
            if (error == EAGAIN)
                give_up_turn(worker);
            else
                end_service(crew, error == ENODEV || error == ECONNABORTED ? 0 : -error);
        }
    }
}

/* The worker that stood by last is woken first, so a few buffers stay warm, and after a crowd has
 * gone the others give their pages back. */
static void stand_by(struct worker *worker)
{
    struct crew *crew = worker->crew;
    pthread_mutex_lock(&crew->lock);
    bool cools = worker->warm && crew->warm > crew->backlog.memory / 8;
    worker->warm = cools ? 0 : worker->warm;
    crew->warm += worker->warm;
    pthread_mutex_unlock(&crew->lock);
    if (cools)
        madvise(worker->buffers, 2 * MESSAGE_BYTES, MADV_DONTNEED);

    struct epoll_event event;
    int woken = epoll_wait(crew->standby, &event, 1, -1);
    GUARD(&crew->lock);
    crew->warm -= worker->warm;
    if (woken > 0)
        take_turn(worker);
}

static void *work(void *context)
{
    struct worker *worker = context;
    struct crew *crew = worker->crew;
    int error = pthread_setspecific(crew->self, worker);
    if (error) {
        GUARD(&crew->lock);
        end_service(crew, -error);
    }
    while (!crew->stopping) {
        stand_by(worker);
        use_turn(worker);
    }
    return NULL;
}

/* Starting and stopping */

static void worker_free(struct worker *worker)
{
    if (worker->buffers != MAP_FAILED)
        munmap(worker->buffers, 2 * MESSAGE_BYTES);
    free(worker);
}

DEFINE_CLEANUP(struct worker, worker_free)

static int start_worker(struct crew *crew)
{
    if (crew->stopping)
        return -ENOTCONN;
    CLEANUP(worker_free_at) struct worker *worker = calloc(1, sizeof *worker);
    if (!worker)
        return -ENOMEM;
    worker->crew = crew;
    worker->next = crew->workers;
    worker->buffers =
        mmap(NULL, 2 * MESSAGE_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (worker->buffers == MAP_FAILED)
        return -ENOMEM;
    madvise(worker->buffers, 2 * MESSAGE_BYTES, MADV_NOHUGEPAGE);
    TRY(thread_start(&worker->thread, "requests", work, worker));
    crew->workers = TAKE(worker);
    crew->threads++;
    return 0;
}

static int begin_service(struct crew *crew)
{
    crew->standby = epoll_create1(EPOLL_CLOEXEC);
    crew->ended = eventfd(0, EFD_CLOEXEC);
    struct epoll_event event = {.events = EPOLLIN};
    if (crew->standby < 0 || crew->ended < 0 ||
        epoll_ctl(crew->standby, EPOLL_CTL_ADD, crew->ended, &event) < 0 ||
        fcntl(crew->device, F_SETFL, fcntl(crew->device, F_GETFL) | O_NONBLOCK) < 0)
        return -errno;
    volume_set_waiter(crew->server->volume, &(struct volume_waiter){before_wait, after_wait, crew});
    GUARD(&crew->lock);
    free_turn(crew);
    return start_worker(crew);
}

int crew_start(struct server *server)
{
    AUTO_FREE struct crew *crew = calloc(1, sizeof *crew);
    if (!crew)
        return -ENOMEM;
    TRY(-pthread_key_create(&crew->self, NULL));
    crew->server = server;
    crew->device = fuse_session_fd(server->session);
    crew->last_use = clock_now();
    pthread_mutex_init(&crew->lock, NULL);
    pthread_cond_init(&crew->changed, NULL);
    backlog_init(&crew->backlog, server->options->memory / 2);
    server->crew = TAKE(crew);
    int result = begin_service(server->crew);
    if (result < 0)
        crew_stop(server);
    return result;
}

int crew_ended(const struct crew *crew)
{
    return crew->ended;
}

uint64_t crew_last_use(const struct crew *crew)
{
    return crew->last_use;
}

int crew_stop(struct server *server)
{
    AUTO_FREE struct crew *crew = server->crew;
    pthread_mutex_lock(&crew->lock);
    crew->closing = true;
    while (crew->dependent)
        pthread_cond_wait(&crew->changed, &crew->lock);
    end_service(crew, 0);
    pthread_mutex_unlock(&crew->lock);

    for (struct worker *worker = crew->workers, *next; worker; worker = next) {
        next = worker->next;
        pthread_join(worker->thread, NULL);
        worker_free(worker);
    }
    volume_set_waiter(server->volume, NULL);
    server->crew = NULL;
    close_at(&crew->standby);
    close_at(&crew->ended);
    pthread_key_delete(crew->self);
    pthread_cond_destroy(&crew->changed);
    pthread_mutex_destroy(&crew->lock);
    return crew->failure;
}
