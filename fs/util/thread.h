/* Threads, scoped locks and the clock that they wait by. */
#ifndef FS_UTIL_THREAD_H
#define FS_UTIL_THREAD_H

#include "fs/util/cleanup.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

#define MILLISECOND UINT64_C(1000000)
#define SECOND (1000 * MILLISECOND)

DEFINE_CLEANUP(pthread_mutex_t, pthread_mutex_unlock)

/* Holds a mutex to the end of the scope. */
#define GUARD(mutex)                                                                               \
    CLEANUP(pthread_mutex_unlock_at)                                                               \
    __attribute__((unused)) pthread_mutex_t *guard_ = (pthread_mutex_lock(mutex), (mutex))

/* Starts a thread that takes no signals. */
int thread_start(pthread_t *thread, const char *name, void *(*run)(void *context), void *context);
/* The same, but returns only once the thread runs. A thread allocates memory as it starts, and
 * under a sanitizer a fork in that moment, such as libfuse's for fusermount3, leaves the child
 * stuck. */
int thread_start_now(pthread_t *thread, const char *name, void *(*run)(void *context),
                     void *context);

/* For a thread that does bulk work beside others that answer callers. */
void thread_stand_back(void);

/* Shared by the threads that do one kind of bulk work. All zero is a valid start. */
struct yield_timer {
    _Atomic uint64_t not_before; /* by clock_now */
};

/* Lets threads that are waiting for this processor have it, which they would otherwise get only at
 * the next tick of the kernel's clock, up to 4 ms away. The caller holds no lock. */
void thread_yield(struct yield_timer *timer);

/* A thread that sleeps until it has work, under a lock of its owner's. All zero has not started. */
struct worker {
    pthread_t thread;
    pthread_cond_t wake;
    bool running; /* the thread ends when it finds this false */
};

int worker_start(struct worker *worker, const char *name, void *(*run)(void *context),
                 void *context);
/* The caller holds the lock. */
void worker_wake(struct worker *worker);
/* Waits for the thread to end, if there is one. The caller does not hold the lock. */
void worker_stop(struct worker *worker, pthread_mutex_t *lock);

/* Nanoseconds on the monotonic clock. */
uint64_t clock_now(void);

/* Waits for a signal or for clock_now to reach `deadline`. */
void condition_wait_until(pthread_cond_t *condition, pthread_mutex_t *mutex, uint64_t deadline);

#endif
