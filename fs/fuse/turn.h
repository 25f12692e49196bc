/* The crew's state, and the passing of its turn (crew.h). For crew.c and turn.c alone. */
#ifndef FS_FUSE_TURN_H
#define FS_FUSE_TURN_H

#include "fs/fuse/crew.h"
#include "fs/fuse/misses.h"
#include "fs/fuse/precedence.h"
#include "fs/fuse/spin.h"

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

    /* These four go with the turn. */
    struct precedence precedence;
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
    struct misses misses; /* admitted, and in no thread's hands */
    size_t warm;          /* of the members on standby */
    bool turn_taken;
    bool device_listed; /* in `standby` */
    bool closing;       /* no further request may become dependent */
    atomic_bool stopping;
    int failure;
};

/* The volume calls these around each wait, with the crew as context. */
void turn_before_wait(void *context);
void turn_after_wait(void *context);

/* For the rest, the caller holds the crew's lock. */

/* Has the next request wake a member on standby. */
void turn_free(struct crew *crew);
/* The same, if this member has the turn. */
void turn_give_up(struct crew_member *member);
/* For a member that has been woken. Fails if another has the turn, or the backlog is full. */
bool turn_take(struct crew_member *member);
/* The same for one that has not, and so has to keep others from being woken. */
void turn_take_back(struct crew_member *member);

int crew_add_member(struct crew *crew);
/* Has every member stop once it has finished its request. */
void crew_end_service(struct crew *crew, int failure);

#endif
