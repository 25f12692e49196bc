#include "fs/volume/commit/commit.h"

#include "fs/census/sweep.h"
#include "fs/census/walk.h"
#include "fs/volume/commit/snapshot.h"

#include <errno.h>

/* A commit starts this long after a change at the latest, so that it has ended within 5 s. */
#define COMMIT_AGE (3 * SECOND)
#define COMMIT_IDLE (300 * MILLISECOND)

/* Bounds the time and memory that one commit spends on a large deletion. */
#define RELEASES_PER_COMMIT 16384
#define BYTES_PER_RELEASE 1024

void commit_note_change(struct volume *volume)
{
    volume->last_change = clock_now();
    if (!volume->dirty)
        volume->first_change = volume->last_change;
    volume->dirty = true;
    if (!volume->unrested)
        pthread_cond_signal(&volume->committer_wake);
    volume->unrested = true;
}

void commit_release(struct volume *volume, const struct ref *ref)
{
    if (ref_is_null(ref))
        return;
    cache_evict(volume->cache, ref);
    if (store_adjust(volume->store, ref, -1) < 0)
        volume->leaked = true;
}

void commit_release_subtree(struct volume *volume, const struct ref *ref)
{
    if (ref_is_null(ref) || ref->kind == OBJECT_DATA) {
        commit_release(volume, ref);
        return;
    }
    write_bytes(&volume->garbage, ref, sizeof *ref);
    volume->leaked |= volume->garbage.failed;
    volume->garbage.failed = false;
}

static int collect_garbage(struct volume *volume)
{
    size_t limit = min_u64(RELEASES_PER_COMMIT, 16 + volume->options.memory / BYTES_PER_RELEASE);
    for (size_t i = 0; i < limit && volume->garbage.size; i++) {
        struct ref ref;
        int result = walk_step(volume->store, &volume->geometry, &volume->garbage, &ref);
        if (result == -EBADMSG)
            volume->leaked = true;
        else
            TRY(result);
        commit_release(volume, &ref);
    }
    return 0;
}

static int fail(struct volume *volume, int error)
{
    if (error == 0 || volume->failure)
        return volume->failure;
    volume->failure = error;
    pthread_cond_broadcast(&volume->committed);
    if (volume->options.on_failure)
        volume->options.on_failure(volume->options.context, cause_text(NULL, error));
    return error;
}

static int await_turn(struct volume *volume)
{
    while (volume->committing)
        pthread_cond_wait(&volume->committed, &volume->lock);
    return volume->failure;
}

/* Runs a step that waits for the device, while other calls go on. */
static int run_unlocked(struct volume *volume, int (*step)(struct store *store))
{
    volume->committing = true;
    pthread_mutex_unlock(&volume->lock);
    int result = step(volume->store);
    pthread_mutex_lock(&volume->lock);
    volume->committing = false;
    pthread_cond_broadcast(&volume->committed);
    return fail(volume, result);
}

static int freeze(struct volume *volume)
{
    TRY(snapshot_volume(volume));
    inodes_unload(volume);
    TRY(collect_garbage(volume));
    bool loose = volume->leaked || volume->garbage.size || snapshot_has_orphans(volume);
    TRY(store_freeze(volume->store, &volume->root_ref, loose));
    volume->dirty = volume->hurry = false;
    volume->admitted = 0;
    pthread_cond_broadcast(&volume->committed);
    return loose;
}

int commit_once(struct volume *volume)
{
    TRY(await_turn(volume));
    if (!volume->dirty && !volume->garbage.size)
        return 0;
    int loose = freeze(volume);
    if (loose < 0)
        return fail(volume, loose);
    TRY(run_unlocked(volume, store_commit));

    struct store_state state;
    store_state(volume->store, &state);
    volume->leaked |= state.loose && !loose;
    return 0;
}

int commit_all(struct volume *volume)
{
    do
        TRY(commit_once(volume));
    while (volume->garbage.size);
    return 0;
}

static int rest(struct volume *volume)
{
    TRY(await_turn(volume));
    volume->unrested = volume->dirty || volume->garbage.size;
    return run_unlocked(volume, store_rest);
}

/* Keeps the lock, since the counts are right only while the overlay stays empty. Around damage the
 * image stays loose: what cannot be walked is for repair to judge. */
static int sweep(struct volume *volume)
{
    TRY(await_turn(volume));
    if (!volume->leaked || volume->dirty || volume->garbage.size || snapshot_has_orphans(volume))
        return 0;
    int result = sweep_store(volume->store, &volume->geometry, volume->options.memory / 2);
    volume->leaked = result != 0;
    return result == -EBADMSG ? 0 : fail(volume, result);
}

int commit_and_rest(struct volume *volume)
{
    TRY(commit_all(volume));
    TRY(sweep(volume));
    return rest(volume);
}

static void commit_when_due(struct volume *volume)
{
    uint64_t now = clock_now();
    uint64_t idle = volume->last_change + COMMIT_IDLE;
    uint64_t due = volume->dirty ? min_u64(idle, volume->first_change + COMMIT_AGE) : idle;
    if (volume->garbage.size || (volume->dirty && (volume->hurry || now >= due)))
        commit_once(volume);
    else if (now >= due)
        rest(volume);
    else
        condition_wait_until(&volume->committer_wake, &volume->lock, due);
}

void *commit_run(void *context)
{
    struct volume *volume = context;
    GUARD(&volume->lock);
    while (!volume->stopping) {
        if (volume->unrested && !volume->failure)
            commit_when_due(volume);
        else
            pthread_cond_wait(&volume->committer_wake, &volume->lock);
    }
    return NULL;
}
