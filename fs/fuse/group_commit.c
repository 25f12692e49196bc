#include "fs/fuse/group_commit.h"

#include "fs/fuse/request.h"

/* Takes those that wait, or stops serving the group if there are none. */
static size_t take_waiting(struct group_commit *group, fuse_req_t *syncs)
{
    GUARD(&group->lock);
    size_t count = group->count;
    memcpy(syncs, group->waiting, count * sizeof(fuse_req_t));
    group->count = 0;
    group->is_served = count > 0;
    return count;
}

static void sync_and_answer(struct volume *volume, const fuse_req_t *syncs, size_t count)
{
    int result = volume_sync(volume);
    for (size_t i = 0; i < count; i++)
        reply_status(syncs[i], result);
}

void group_commit_join(struct group_commit *group, struct volume *volume, fuse_req_t sync)
{
    pthread_mutex_lock(&group->lock);
    bool serves = !group->is_served;
    bool is_noted = !serves && group->count < GROUP_COMMIT_MAX;
    if (is_noted)
        group->waiting[group->count++] = sync;
    group->is_served = true;
    pthread_mutex_unlock(&group->lock);
    if (is_noted)
        return;

    sync_and_answer(volume, &sync, 1);
    fuse_req_t syncs[GROUP_COMMIT_MAX];
    for (size_t count; serves && (count = take_waiting(group, syncs));)
        sync_and_answer(volume, syncs, count);
}
