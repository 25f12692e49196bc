/*
 * One call into the volume, and how it waits.
 *
 * No call waits while it holds the volume's lock. Code that finds something missing, such as an
 * object that is not cached, notes what to wait for and fails with -ERR_RESTART. Like any failure,
 * that changes nothing. RETRY then waits without the lock and makes another attempt, from the top.
 */
#ifndef FS_VOLUME_CORE_CALL_H
#define FS_VOLUME_CORE_CALL_H

#include "fs/cache/cache.h"
#include "fs/util/vector.h"
#include "fs/volume/volume.h"

#include <pthread.h>
#include <stdatomic.h>

/* The most objects that a call fetches without the lock and without getting any further. */
enum { CALL_FETCHES_MAX = 32 };

struct call;

/* Waits for something. It begins and ends with the lock held. An error ends the call. */
typedef int call_wait(struct call *call);

struct call {
    struct volume *volume;
    VECTOR(struct inode *) loaded; /* held until this attempt ends */

    call_wait *wait;
    struct ref wanted;     /* the object that `wait` is to fetch */
    struct inode *subject; /* or the inode that it is about, which is held meanwhile */

    /* Kept for the next attempt, since the cache may not keep them. */
    struct cached *fetched[CALL_FETCHES_MAX];
    size_t fetched_count;
    bool blocking; /* it reads under the lock, as fetching has not served */

    bool own_thread;
    bool away;   /* the waiter has been told that this thread waits */
    bool visits; /* an attempt runs the caller's code, so the thread comes back before each */

    /* For admission.c. */
    bool found_idle;      /* nothing was pending when this attempt began */
    bool stays_exclusive; /* from one RETRY to the next, once it is */
    bool has_committed;
    bool has_scanned;
};

struct calls {
    pthread_mutex_t lock; /* guards the whole volume */
    atomic_uint contenders;
    struct call *current;   /* the one that holds the lock */
    struct call *exclusive; /* while set, no other call begins a change */
    pthread_cond_t changed; /* broadcast when anything that calls wait for has happened */
    struct volume_waiter waiter;
};

/* Takes the lock. A thread of the volume's own is no concern of the waiter's. */
void call_begin(struct call *call, struct volume *volume, bool own_thread);
void call_end(struct call *call);

/* Begins every public function, and holds the lock to its end. */
#define ENTER(volume)                                                                              \
    CLEANUP(call_end) struct call call;                                                            \
    call_begin(&call, volume, false)

/* Evaluates `attempt` until it yields something other than -ERR_RESTART. */
#define RETRY(call, attempt)                                                                       \
    __extension__({                                                                                \
        int64_t attempted_;                                                                        \
        do                                                                                         \
            attempted_ = (attempt);                                                                \
        while (call_again(call, &attempted_));                                                     \
        attempted_;                                                                                \
    })
bool call_again(struct call *call, int64_t *result);

/* Within an attempt */

/* Has the current call wait before its next attempt, and returns -ERR_RESTART. */
int call_restart(struct volume *volume, call_wait *wait, struct inode *subject);
/* Lends an object until cached_release, or returns -ERR_RESTART to have it fetched. */
int call_get(struct volume *volume, const struct ref *ref, struct cached **object);
/* Says that the next attempt will not need what has been fetched so far. */
void call_advance(struct volume *volume);

/* Between attempts, as these let go of the lock */

void call_unlock(struct call *call);
void call_lock(struct call *call);
/* Waits for a broadcast of `changed`, or returns early: check the condition in a loop. */
void call_await(struct call *call);
/* For the volume's own threads: waits for a signal, or until a time on clock_now unless it is 0. */
void call_sleep(struct call *call, pthread_cond_t *wake, uint64_t deadline);
/* Lets other calls run between the steps of a long one. */
void call_yield(struct call *call);

#endif
