#include "crypto/lanes.h"

#include "crypto/secret.h"

#include <errno.h>
#include <sched.h>

int lanes_init(struct lanes *lanes, void *(*make)(const void *key), const void *key)
{
    bool made = true;
    secret_lock_library(true);
    for (struct lane *lane = lanes->lanes; made && lane < lanes->lanes + LANES; lane++) {
        pthread_mutex_init(&lane->lock, NULL);
        lane->context = make(key);
        made = lane->context != NULL;
    }
    secret_lock_library(false);
    return made ? 0 : -ENOMEM;
}

void lanes_free(struct lanes *lanes, void (*release)(void *context))
{
    for (size_t i = 0; i < LANES && lanes->lanes[i].context; i++) {
        release(lanes->lanes[i].context);
        pthread_mutex_destroy(&lanes->lanes[i].lock);
    }
}

/* Starts at this processor's own lane, which is most likely free and in its cache. */
struct lane *lane_take(struct lanes *lanes)
{
    unsigned first = (unsigned)sched_getcpu() % LANES;
    for (unsigned i = 0; i < LANES; i++) {
        struct lane *lane = &lanes->lanes[(first + i) % LANES];
        if (pthread_mutex_trylock(&lane->lock) == 0)
            return lane;
    }
    pthread_mutex_lock(&lanes->lanes[first].lock);
    return &lanes->lanes[first];
}

void lane_give(struct lane *lane)
{
    pthread_mutex_unlock(&lane->lock);
}
