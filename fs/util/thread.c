#include "fs/util/thread.h"

#include <sched.h>
#include <semaphore.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

enum { BULK_NICENESS = 5 };

int thread_start(pthread_t *thread, const char *name, void *(*run)(void *context), void *context)
{
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int error = pthread_create(thread, NULL, run, context);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (!error)
        pthread_setname_np(*thread, name);
    return -error;
}

struct launch {
    void *(*run)(void *context);
    void *context;
    sem_t running;
};

static void *announce_and_run(void *context)
{
    struct launch *launch = context;
    void *(*run)(void *context) = launch->run;
    context = launch->context;
    sem_post(&launch->running);
    return run(context);
}

int thread_start_now(pthread_t *thread, const char *name, void *(*run)(void *context),
                     void *context)
{
    struct launch launch = {run, context};
    sem_init(&launch.running, 0, 0);
    int result = thread_start(thread, name, announce_and_run, &launch);
    while (result == 0 && sem_wait(&launch.running) < 0)
        continue;
    sem_destroy(&launch.running);
    return result;
}

/* A thread that asks for long time slices on the processor yields it to one that has just been
 * woken, from Linux 6.12 on, unless that one has had more than its share. So it also asks for a
 * smaller share: a third, which is still enough that nobody waits long for a lock that it holds. */
void thread_stand_back(void)
{
    struct {
        uint32_t size, policy;
        uint64_t flags;
        int32_t nice;
        uint32_t priority;
        uint64_t runtime, deadline, period;
    } attributes = {sizeof attributes, SCHED_OTHER,
                    .nice = getpriority(PRIO_PROCESS, getpid()) + BULK_NICENESS,
                    .runtime = 20 * MILLISECOND};
    if (sched_getscheduler(0) == SCHED_OTHER)
        syscall(SYS_sched_setattr, 0, &attributes, 0);
}

/* A program that never sleeps keeps the processor for a whole time slice. So the next offer comes
 * only after a quarter as long as this one took, which leaves the caller at least a fifth of the
 * time.
 */
void thread_yield(struct yield_timer *timer)
{
    uint64_t before = clock_now();
    if (before < timer->not_before)
        return;
    sched_yield();
    uint64_t after = clock_now();
    timer->not_before = after + (after - before) / 4;
}

int worker_start(struct worker *worker, const char *name, void *(*run)(void *context),
                 void *context)
{
    *worker = (struct worker){.wake = PTHREAD_COND_INITIALIZER, .running = true};
    int result = thread_start_now(&worker->thread, name, run, context);
    if (result < 0)
        worker->running = false;
    return result;
}

void worker_wake(struct worker *worker)
{
    if (worker->running)
        pthread_cond_signal(&worker->wake);
}

void worker_stop(struct worker *worker, pthread_mutex_t *lock)
{
    if (!worker->running)
        return;
    pthread_mutex_lock(lock);
    worker_wake(worker);
    worker->running = false;
    pthread_mutex_unlock(lock);
    pthread_join(worker->thread, NULL);
}

uint64_t clock_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec;
}

void condition_wait_until(pthread_cond_t *condition, pthread_mutex_t *mutex, uint64_t deadline)
{
    struct timespec until = {(time_t)(deadline / SECOND), (long)(deadline % SECOND)};
    pthread_cond_clockwait(condition, mutex, CLOCK_MONOTONIC, &until);
}
