#include "fs/fuse/turn.h"

#include <errno.h>
#include <poll.h>
#include <sys/epoll.h>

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

/* If reads were put off, a member must wake at once; the device is always ready for writing. */
void turn_free(struct crew *crew)
{
    crew->turn_taken = false;
    struct epoll_event event = {.events =
                                    EPOLLIN | EPOLLONESHOT | (crew->misses.count ? EPOLLOUT : 0)};
    int operation = crew->device_listed ? EPOLL_CTL_MOD : EPOLL_CTL_ADD;
    if (epoll_ctl(crew->standby, operation, crew->device, &event) < 0)
        crew_end_service(crew, -errno);
    crew->device_listed = true;
    note_quiet(crew);
}

void turn_give_up(struct crew_member *member)
{
    if (member->has_turn)
        turn_free(member->crew);
    member->has_turn = false;
}

bool turn_take(struct crew_member *member)
{
    struct crew *crew = member->crew;
    if (crew->turn_taken || backlog_is_full(&crew->backlog))
        return false;
    crew->turn_taken = member->has_turn = true;
    return true;
}

/* An entry that has not fired has to be removed: with an empty mask it would still wake a member
 * for each request, since the device does not say which event a wake-up is for. */
void turn_take_back(struct crew_member *member)
{
    struct crew *crew = member->crew;
    if (turn_take(member) && crew->device_listed)
        crew->device_listed = epoll_ctl(crew->standby, EPOLL_CTL_DEL, crew->device, NULL) < 0;
}

/* Waiting within a handler */

void turn_before_wait(void *context)
{
    struct crew *crew = context;
    struct crew_member *member = pthread_getspecific(crew->self);
    if (!member || !member->has_turn)
        return;
    GUARD(&crew->lock);
    /* Without another thread, further requests wait until one of these has finished. */
    if (crew->handling == crew->threads)
        crew_add_member(crew);
    turn_give_up(member);
}

void turn_after_wait(void *context)
{
    struct crew *crew = context;
    struct crew_member *member = pthread_getspecific(crew->self);
    if (!member)
        return;
    GUARD(&crew->lock);
    turn_take_back(member);
}

/* Fails unless a thread remains to serve what the caller will wait for. It holds the lock. */
static int become_dependent(struct crew *crew)
{
    if (crew->closing)
        return -ENOTCONN;
    struct crew_member *member = pthread_getspecific(crew->self);
    if (crew->handling == crew->threads)
        TRY(crew_add_member(crew));
    crew->dependent++;
    if (member)
        turn_give_up(member);
    return 0;
}

static void end_dependence(struct crew *crew)
{
    if (--crew->dependent == 0)
        pthread_cond_broadcast(&crew->changed);
}

int crew_begin_dependence(struct crew *crew)
{
    GUARD(&crew->lock);
    return become_dependent(crew);
}

void crew_end_dependence(struct crew *crew)
{
    GUARD(&crew->lock);
    end_dependence(crew);
}

int crew_recall_pages(struct crew *crew, fuse_ino_t id, off_t offset, off_t size)
{
    TRY(crew_begin_dependence(crew));
    int result = fuse_lowlevel_notify_inval_inode(crew->server->session, id, offset, size);
    crew_end_dependence(crew);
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
