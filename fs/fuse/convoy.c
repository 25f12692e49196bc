#include "fs/fuse/convoy.h"

#include "fs/util/thread.h"

/* Takes those that wait, or gives up the lead if there are none. */
static size_t next_round(struct convoy *convoy, struct rider *riders)
{
    GUARD(&convoy->lock);
    size_t count = convoy->count;
    memcpy(riders, convoy->waiting, count * sizeof *riders);
    convoy->count = 0;
    convoy->has_leader = count > 0;
    return count;
}

void convoy_join(struct convoy *convoy, const struct rider *rider, convoy_round *round)
{
    pthread_mutex_lock(&convoy->lock);
    bool leads = !convoy->has_leader;
    bool rides = !leads && convoy->count < RIDERS_MAX;
    if (rides)
        convoy->waiting[convoy->count++] = *rider;
    convoy->has_leader = true;
    pthread_mutex_unlock(&convoy->lock);
    if (rides)
        return;

    round(rider, 1);
    struct rider riders[RIDERS_MAX];
    for (size_t count; leads && (count = next_round(convoy, riders));)
        round(riders, count);
}
