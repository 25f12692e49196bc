/* The pool's state, and the passing of the receiver's role (workers.h). For workers.c and
 * receiver.c alone. */
#ifndef FS_FUSE_RECEIVER_H
#define FS_FUSE_RECEIVER_H

#include "fs/fuse/read_batch.h"
#include "fs/fuse/spin.h"
#include "fs/fuse/workers.h"
#include "fs/fuse/write_throttle.h"

struct request_worker {
    struct workers *workers;
    struct request_worker *next;
    pthread_t thread;
    uint8_t *buffers; /* for a request and then for a reply, of MESSAGE_BYTES each */
    size_t warm;      /* the largest bulk that they have held since they were last given back */
    bool is_receiver;
    const void *message; /* that it is handling */
};

struct workers {
    struct server *server;
    int device;
    int standby; /* an epoll: of `ended`, and of `device` while there is no receiver */
    int ended;   /* an eventfd */
    pthread_key_t self;
    _Atomic uint64_t last_use;

    /* These four are the receiver's. */
    struct write_throttle throttle;
    struct spin spin;
    uint64_t last_reply;
    bool last_was_bulk;

    pthread_mutex_t lock;   /* of all below */
    pthread_cond_t changed; /* for workers_stop and workers_await_quiet */
    struct request_worker *all;
    unsigned threads;
    atomic_uint handling; /* threads that have a request */
    unsigned dependent;   /* of those, the ones that wait for other requests */
    unsigned releasing;   /* and the ones that close a file */
    uint64_t handled;
    uint64_t quiet_moments;
    struct request_queue queue;
    struct read_batch batch; /* admitted, and in no thread's hands */
    size_t warm;             /* of the workers on standby */
    bool has_receiver;
    bool device_listed; /* in `standby` */
    bool closing;       /* no further request may become dependent */
    atomic_bool stopping;
    int failure;
};

/* The volume calls these around each wait, with the pool as context. */
void receiver_before_wait(void *context);
void receiver_after_wait(void *context);

/* For the rest, the caller holds the pool's lock. */

/* Whether further requests are to be left with the kernel. */
bool receiver_must_stop(const struct workers *workers);
/* Has the next request wake a worker on standby. */
void receiver_vacate(struct workers *workers);
/* The same, if this worker is the receiver. */
void receiver_resign(struct request_worker *worker);
/* For a worker that has been woken. Fails if there is a receiver, or the queue is full. */
bool receiver_take_over(struct request_worker *worker);
/* The same for one that has not, and so has to keep others from being woken. */
void receiver_resume(struct request_worker *worker);

int workers_add(struct workers *workers);
/* Has every worker stop once it has finished its request. */
void workers_end_service(struct workers *workers, int failure);

#endif
