#include "fs/fuse/crew.h"

#include "fs/fuse/turn.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fuse.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <time.h>

/* The most data that libfuse agrees to take in one request, and a page for the headers. */
#define MESSAGE_BYTES ((size_t)getpagesize() * (256 + 1))

void crew_end_service(struct crew *crew, int failure)
{
    if (!crew->stopping)
        crew->failure = failure;
    crew->closing = true;
    crew->stopping = true;
    pthread_cond_broadcast(&crew->changed);
    eventfd_write(crew->ended, 1);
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

/* Returns a job that was set aside, to be handled next; or NULL. Unless `is_last`, the member has
 * more in hand. */
static struct job *handle_one(struct crew_member *member, const struct job *job, bool is_last)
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
        crew_end_service(crew, -EPROTO);
    struct job *next = backlog_finish(&crew->backlog, job);
    crew->handled++;
    crew->handling -= is_last && !next;
    crew->releasing -= job->opcode == FUSE_RELEASE;
    turn_take_back(member);
    if (member->has_turn) {
        crew->last_reply = now;
        crew->last_was_bulk = job->bulk;
    }
    return next;
}

/* Each job that ends may bring one that was set aside. That goes last, or a steady stream of them
 * would keep the others waiting for good. */
static void handle(struct crew_member *member, const struct job *jobs, unsigned count)
{
    struct list later;
    list_init(&later);
    for (unsigned done = 0; done < count || !list_is_empty(&later);) {
        AUTO_FREE struct job *taken =
            done < count ? NULL : CONTAINER_OF(later.next, struct job, link);
        if (taken)
            list_remove(&taken->link);
        const struct job *job = taken ? taken : &jobs[done++];
        struct job *next = handle_one(member, job, done == count && list_is_empty(&later));
        if (next)
            list_append(&later, &next->link);
    }
}

/* Handles the reads that were put off, and returns whether there were any. */
static bool handle_misses(struct crew_member *member, bool only_if_due)
{
    struct crew *crew = member->crew;
    struct misses taken;
    {
        GUARD(&crew->lock);
        if (only_if_due ? !misses_are_due(&crew->misses) : !crew->misses.count)
            return false;
        taken = crew->misses;
        crew->misses.count = crew->misses.waited = 0;
        crew->handling++;
        /* Giving the turn up again is what makes sure of another thread. */
        turn_take_back(member);
    }
    misses_fetch(crew->server->volume, &taken);
    struct job jobs[MISSES_PATIENCE] = {0};
    for (unsigned i = 0; i < taken.count; i++)
        jobs[i] = job_of(&taken.reads[i].message, sizeof taken.reads[i].message);
    handle(member, jobs, taken.count);
    return true;
}

/* Returns whether the job is to be handled now, and not set aside or put off. */
static bool admit(struct crew_member *member, const struct job *job)
{
    struct crew *crew = member->crew;
    struct miss miss;
    bool is_miss = miss_of(crew->server->volume, job, &miss);
    GUARD(&crew->lock);
    bool admitted = backlog_admit(&crew->backlog, job);
    /* On a slow device with a long queue, each read is better off with a thread of its own. */
    is_miss &= admitted && crew->backlog.shares[SHARE_READING].jobs <= MISSES_READS_MAX;
    misses_note(&crew->misses, is_miss ? &miss : NULL);
    crew->handling += admitted && !is_miss;
    crew->releasing += job->opcode == FUSE_RELEASE;
    /* Nobody is to be woken: the member that makes room takes the turn. */
    if (backlog_is_full(&crew->backlog))
        crew->turn_taken = member->has_turn = false;
    return admitted && !is_miss;
}

static void take_request(struct crew_member *member, size_t size)
{
    const struct job job = job_of(member->buffers, size);
    spin_end(&member->crew->spin);
    member->warm = max_u64(member->warm, job.bulk);
    bool pauses = precedence_note(&member->crew->precedence, &job);
    /* No call can be broken off, and the kernel needs no answer to say so. */
    if (job.opcode == FUSE_INTERRUPT || !admit(member, &job))
        return;
    if (pauses) {
        volume_favour_small_calls(member->crew->server->volume);
        turn_before_wait(member->crew);
        nanosleep(&(struct timespec){.tv_nsec = PRECEDENCE_PAUSE}, NULL);
    }
    handle(member, &job, 1);
}

/* After bulk data, and while other requests are in hand, other threads want the processors. */
static bool keep_looking(struct crew *crew)
{
    return !crew->last_was_bulk && !crew->handling &&
           spin_goes_on(&crew->spin, clock_now() - crew->last_reply);
}

static void find_no_request(struct crew_member *member)
{
    if (handle_misses(member, false) || keep_looking(member->crew))
        return;
    GUARD(&member->crew->lock);
    turn_give_up(member);
}

/* Reads the device itself: libfuse would report as an error the ECONNABORTED that an unmount gives
 * when it overtakes a request. */
static void use_turn(struct crew_member *member)
{
    struct crew *crew = member->crew;
    while (member->has_turn && !crew->stopping) {
        if (handle_misses(member, true))
            continue;
        ssize_t size = read(crew->device, member->buffers, MESSAGE_BYTES);
        int error = size < 0 ? errno : ENODEV;
        if (size > 0) {
            take_request(member, (size_t)size);
        } else if (error == EAGAIN) {
            find_no_request(member);
        } else if (error != EINTR && error != ENOENT) {
            GUARD(&crew->lock);
            crew_end_service(crew, error == ENODEV || error == ECONNABORTED ? 0 : -error);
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
        turn_take(member);
}

static void *work(void *context)
{
    struct crew_member *member = context;
    struct crew *crew = member->crew;
    int error = pthread_setspecific(crew->self, member);
    if (error) {
        GUARD(&crew->lock);
        crew_end_service(crew, -error);
    }
    while (!crew->stopping) {
        stand_by(member);
        if (!member->has_turn)
            continue;
        /* Reads that were put off remain if the backlog is full, or the crew is stopping. */
        do
            use_turn(member);
        while (handle_misses(member, false));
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

int crew_add_member(struct crew *crew)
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
    volume_set_waiter(crew->server->volume,
                      &(struct volume_waiter){turn_before_wait, turn_after_wait, crew});
    GUARD(&crew->lock);
    turn_free(crew);
    return crew_add_member(crew);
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
    crew_end_service(crew, 0);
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
