#include "fs/fuse/group_commit.h"

#include "fs/util/thread.h"

/* Takes those that wait, or stops serving the group if there are none. */
static size_t take_waiting(struct group_commit *group, struct sync_request *syncs)
{
    GUARD(&group->lock);
    size_t count = group->count;
    memcpy(syncs, group->waiting, count * sizeof *syncs);
    group->count = 0;
    group->is_served = count > 0;
    return count;
}

void group_commit_join(struct group_commit *group, const struct sync_request *sync,
                       sync_answerer *answer)
{
    pthread_mutex_lock(&group->lock);
    bool serves = !group->is_served;
    bool is_noted = !serves && group->count < GROUP_COMMIT_MAX;
    if (is_noted)
        group->waiting[group->count++] = *sync;
    group->is_served = true;
    pthread_mutex_unlock(&group->lock);
    if (is_noted)
        return;

    answer(sync, 1);
    struct sync_request syncs[GROUP_COMMIT_MAX];
    for (size_t count; serves && (count = take_waiting(group, syncs));)
        answer(syncs, count);
}
