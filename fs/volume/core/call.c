#include "fs/volume/core/call.h"

#include "fs/volume/state.h"

#include <errno.h>
#include <sched.h>

/* How often a long call offers the processor to those that want the lock, before it goes on. */
enum { YIELDS_MAX = 100 };

void call_lock(struct call *call)
{
    struct calls *calls = &call->volume->calls;
    if (pthread_mutex_trylock(&calls->lock) != 0) {
        calls->contenders++;
        pthread_mutex_lock(&calls->lock);
        calls->contenders--;
    }
    calls->current = call;
}

void call_unlock(struct call *call)
{
    struct calls *calls = &call->volume->calls;
    pthread_mutex_unlock(&calls->lock);
    if (call->away || !calls->waiter.before)
        return;
    call->away = true;
    calls->waiter.before(calls->waiter.context);
}

static void unlock_and_come_back(struct call *call)
{
    struct calls *calls = &call->volume->calls;
    pthread_mutex_unlock(&calls->lock);
    if (!call->away || call->own_thread)
        return;
    call->away = false;
    calls->waiter.after(calls->waiter.context);
}

void call_await(struct call *call)
{
    struct calls *calls = &call->volume->calls;
    if (call->away || !calls->waiter.before) {
        call_sleep(call, &calls->changed, 0);
    } else {
        call_unlock(call);
        call_lock(call);
    }
}

void call_sleep(struct call *call, pthread_cond_t *wake, uint64_t deadline)
{
    struct calls *calls = &call->volume->calls;
    if (deadline)
        condition_wait_until(wake, &calls->lock, deadline);
    else
        pthread_cond_wait(wake, &calls->lock);
    calls->current = call;
}

/* A mutex is not fair: without the pause, this thread would have it again before another woke. */
void call_yield(struct call *call)
{
    call_unlock(call);
    for (int i = 0; i < YIELDS_MAX && call->volume->calls.contenders; i++)
        sched_yield();
    call_lock(call);
}

void call_advance(struct volume *volume)
{
    struct call *call = volume->calls.current;
    while (call->fetched_count)
        cached_release(call->fetched[--call->fetched_count]);
    call->blocking = false;
}

int call_restart(struct volume *volume, call_wait *wait, struct inode *subject)
{
    volume->calls.current->wait = wait;
    volume->calls.current->subject = subject;
    return -ERR_RESTART;
}

static int fetch(struct call *call)
{
    struct cached *object;
    call_unlock(call);
    int result = cache_get(call->volume->cache, &call->wanted, &object);
    call_lock(call);
    if (result == 0)
        call->fetched[call->fetched_count++] = object;
    /* The object may have been erased meanwhile. Only under the lock does this mean damage. */
    call->blocking = result == -ERR_DAMAGED || call->fetched_count == CALL_FETCHES_MAX;
    return result == -ERR_DAMAGED ? 0 : result;
}

int call_get(struct volume *volume, const struct ref *ref, struct cached **object)
{
    struct call *call = volume->calls.current;
    *object = cache_peek(volume->cache, ref);
    for (size_t i = 0; !*object && i < call->fetched_count; i++)
        *object = cached_share(call->fetched[i], ref);
    if (*object)
        return 0;
    if (call->blocking)
        return cache_get(volume->cache, ref, object);
    call->wanted = *ref;
    return call_restart(volume, fetch, NULL);
}

static void end_exclusion(struct call *call)
{
    struct calls *calls = &call->volume->calls;
    if (calls->exclusive != call)
        return;
    calls->exclusive = NULL;
    pthread_cond_broadcast(&calls->changed);
}

static int wait_as_noted(struct call *call)
{
    struct inode *subject = call->subject;
    if (subject)
        subject->holds++;
    inodes_unload(call->volume);
    int result = call->wait(call);
    if (subject)
        inode_forget(call->volume, subject, 1);
    if (call->visits && call->away) {
        unlock_and_come_back(call);
        call_lock(call);
    }
    return result;
}

bool call_again(struct call *call, int64_t *result)
{
    if (*result == -ERR_RESTART && (*result = wait_as_noted(call)) == 0)
        return true;
    inodes_unload(call->volume);
    call_advance(call->volume);
    if (!call->stays_exclusive)
        end_exclusion(call);
    call->has_committed = call->has_scanned = false;
    return false;
}

void call_begin(struct call *call, struct volume *volume, bool own_thread)
{
    *call = (struct call){.volume = volume, .away = own_thread, .own_thread = own_thread};
    call_lock(call);
}

void call_end(struct call *call)
{
    inodes_unload(call->volume);
    end_exclusion(call);
    vector_free(&call->loaded);
    unlock_and_come_back(call);
}

void volume_set_waiter(struct volume *volume, const struct volume_waiter *waiter)
{
    volume->calls.waiter = waiter ? *waiter : (struct volume_waiter){0};
}

void volume_favour_small_calls(struct volume *volume)
{
    store_grow_gently(volume->store);
}
