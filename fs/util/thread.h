/* Threads, scoped locks and the clock that they wait by. */
#ifndef FS_UTIL_THREAD_H
#define FS_UTIL_THREAD_H

#include "fs/util/cleanup.h"

#include <pthread.h>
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

/* Nanoseconds on the monotonic clock. */
uint64_t clock_now(void);

/* Waits for a signal or for clock_now to reach `deadline`. */
void condition_wait_until(pthread_cond_t *condition, pthread_mutex_t *mutex, uint64_t deadline);

#endif
