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

struct crew_member {
    struct crew *crew;
    struct crew_member *next;
    pthread_t thread;
    uint8_t *buffers; /* for a request and then for a reply, of MESSAGE_BYTES each */
    size_t warm;      /* the largest bulk that they have held since they were last given back */
    bool has_turn;
    const void *message; /* that it is handling */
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
    struct crew_member *members;
    unsigned threads;
    atomic_uint handling; /* threads that have a request */
    unsigned dependent;   /* of those, the ones that wait for other requests */
    unsigned releasing;   /* and the ones that close a file */
    uint64_t handled;
    uint64_t quiet_moments;
    struct backlog backlog;
    size_t warm; /* of the members on standby */
    bool turn_taken;
    bool device_listed; /* in `standby` */
    bool closing;       /* no further request may become dependent */
    atomic_bool stopping;
    int failure;
};

static int start_member(struct crew *crew);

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

/* Has the next request wake one member on standby. */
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

static void give_up_turn(struct crew_member *member)
{
    if (member->has_turn)
        free_turn(member->crew);
    member->has_turn = false;
}

static bool take_turn(struct crew_member *member)
{
    struct crew *crew = member->crew;
    if (crew->turn_taken || backlog_is_full(&crew->backlog))
        return false;
    crew->turn_taken = member->has_turn = true;
    return true;
}

/* An entry that has not fired has to be removed: with an empty mask it would still wake a member
 * for each request, since the device does not say which event a wake-up is for. */
static void take_turn_back(struct crew_member *member)
{
    struct crew *crew = member->crew;
    if (take_turn(member) && crew->device_listed)
        crew->device_listed = epoll_ctl(crew->standby, EPOLL_CTL_DEL, crew->device, NULL) < 0;
}

/* Waiting within a handler */

static void before_wait(void *context)
{
    struct crew *crew = context;
    struct crew_member *member = pthread_getspecific(crew->self);
    if (!member || !member->has_turn)
        return;
    GUARD(&crew->lock);
    /* Without another thread, further requests wait until one of these has finished. */
    if (crew->handling == crew->threads)
        start_member(crew);
    give_up_turn(member);
}

static void after_wait(void *context)
{
    struct crew *crew = context;
    struct crew_member *member = pthread_getspecific(crew->self);
    if (!member)
        return;
    GUARD(&crew->lock);
    take_turn_back(member);
}

/* Fails unless a thread remains to serve what the caller will wait for. It holds the lock. */
static int become_dependent(struct crew *crew)
{
    if (crew->closing)
        return -ENOTCONN;
    struct crew_member *member = pthread_getspecific(crew->self);
    if (crew->handling == crew->threads)
        TRY(start_member(crew));
    crew->dependent++;
    if (member)
        give_up_turn(member);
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

const void *crew_message(struct crew *crew)
{
    const struct crew_member *member = pthread_getspecific(crew->self);
    return member->message;
}

void *crew_reply_space(struct crew *crew, size_t size)
{
    struct crew_member *member = pthread_getspecific(crew->self);
    return size <= MESSAGE_BYTES ? member->buffers + MESSAGE_BYTES : NULL;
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

/* Returns the next job for this member, if one was set aside. */
static struct job *handle(struct crew_member *member, const struct job *job)
{
    struct crew *crew = member->crew;
    const struct server *server = crew->server;
    member->warm = max_u64(member->warm, job->bulk);
    member->message = job->message;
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
    take_turn_back(member);
    if (member->has_turn) {
        crew->last_reply = now;
        crew->last_was_bulk = job->bulk;
    }
    return next;
}

static bool admit(struct crew_member *member, const struct job *job)
{
    struct crew *crew = member->crew;
    GUARD(&crew->lock);
    bool admitted = backlog_admit(&crew->backlog, job);
    crew->handling += admitted;
    crew->releasing += job->opcode == FUSE_RELEASE;
    /* Nobody is to be woken: the member that makes room takes the turn. */
    if (backlog_is_full(&crew->backlog))
        crew->turn_taken = member->has_turn = false;
    return admitted;
}

static void take_request(struct crew_member *member, size_t size)
{
    const struct job job = job_of(member->buffers, size);
    spin_end(&member->crew->spin);
    member->warm = max_u64(member->warm, job.bulk);
    /* No call can be broken off, and the kernel needs no answer to say so. */
    if (job.opcode == FUSE_INTERRUPT || !admit(member, &job))
        return;
    for (struct job *next = handle(member, &job); next;) {
        AUTO_FREE struct job *taken = next;
        next = handle(member, taken);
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
static void use_turn(struct crew_member *member)
{
    struct crew *crew = member->crew;
    while (member->has_turn && !crew->stopping) {
        ssize_t size = read(crew->device, member->buffers, MESSAGE_BYTES);
        int error = size < 0 ? errno : ENODEV;
        if (size > 0) {
            take_request(member, (size_t)size);
        } else if (error != EINTR && error != ENOENT && !(error == EAGAIN && keep_looking(crew))) {
            GUARD(&crew->lock);
            if (error == EAGAIN)
                give_up_turn(member);
            else
                end_service(crew, error == ENODEV || error == ECONNABORTED ? 0 : -error);
        }
    }
}

/* The member that stood by last is woken first, so a few buffers stay warm, and after a crowd has
 * gone the others give their pages back. */
static void stand_by(struct crew_member *member)
{
    struct crew *crew = member->crew;
    pthread_mutex_lock(&crew->lock);
    bool cools = member->warm && crew->warm > crew->backlog.memory / 8;
    member->warm = cools ? 0 : member->warm;
    crew->warm += member->warm;
    pthread_mutex_unlock(&crew->lock);
    if (cools)
        madvise(member->buffers, 2 * MESSAGE_BYTES, MADV_DONTNEED);

    struct epoll_event event;
    int woken = epoll_wait(crew->standby, &event, 1, -1);
    GUARD(&crew->lock);
    crew->warm -= member->warm;
    if (woken > 0)
        take_turn(member);
}

static void *work(void *context)
{
    struct crew_member *member = context;
    struct crew *crew = member->crew;
    int error = pthread_setspecific(crew->self, member);
    if (error) {
        GUARD(&crew->lock);
        end_service(crew, -error);
    }
    while (!crew->stopping) {
        stand_by(member);
        use_turn(member);
    }
    return NULL;
}

/* Starting and stopping */

static void member_free(struct crew_member *member)
{
    if (member->buffers != MAP_FAILED)
        munmap(member->buffers, 2 * MESSAGE_BYTES);
    free(member);
}

DEFINE_CLEANUP(struct crew_member, member_free)

static int start_member(struct crew *crew)
{
    if (crew->stopping)
        return -ENOTCONN;
    CLEANUP(member_free_at) struct crew_member *member = calloc(1, sizeof *member);
    if (!member)
        return -ENOMEM;
    member->crew = crew;
    member->next = crew->members;
    member->buffers =
        mmap(NULL, 2 * MESSAGE_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (member->buffers == MAP_FAILED)
        return -ENOMEM;
    madvise(member->buffers, 2 * MESSAGE_BYTES, MADV_NOHUGEPAGE);
    TRY(thread_start(&member->thread, "requests", work, member));
    crew->members = TAKE(member);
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
    return start_member(crew);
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

    for (struct crew_member *member = crew->members, *next; member; member = next) {
        next = member->next;
        pthread_join(member->thread, NULL);
        member_free(member);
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
