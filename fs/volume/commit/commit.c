#include "fs/volume/commit/commit.h"

#include "fs/format/placement.h"
#include "fs/volume/commit/snapshot.h"
#include "fs/volume/state.h"

#include <errno.h>
#include <string.h>

/* A commit starts this long after a change at the latest, so that it has ended within 5 s. */
#define COMMIT_AGE (3 * SECOND)
#define COMMIT_IDLE (300 * MILLISECOND)

void commits_init(struct volume *volume, const struct ref *root)
{
    volume->commits.root = *root;
}

static bool has_work(const struct volume *volume)
{
    return volume->pending.dirty || volume->releases.garbage.count;
}

bool commit_is_idle(const struct volume *volume)
{
    return !has_work(volume) && volume->commits.durable == volume->commits.begun;
}

bool commit_hurry(struct volume *volume)
{
    struct commits *commits = &volume->commits;
    if (!commits->hurry)
        worker_wake(&volume->pending.committer);
    commits->hurry = true;
    return volume->pending.committer.running;
}

static int await_store(struct call *call)
{
    while (call->volume->commits.store_busy)
        call_await(call);
    return call->volume->commits.failure;
}

/* After an error, nothing is written again. */
static int release_store(struct volume *volume, int error)
{
    volume->commits.store_busy = false;
    pthread_cond_broadcast(&volume->calls.changed);
    if (error == 0)
        return 0;
    volume->commits.failure = error;
    if (volume->options.on_failure)
        volume->options.on_failure(volume->options.context,
                                   error_text(error == -ERR_DAMAGED ? -ERR_NEEDS_REPAIR : error));
    return error;
}

/* Claims the store for one step, while other calls go on. */
static int run_unlocked(struct call *call, int (*step)(struct store *store))
{
    call->volume->commits.store_busy = true;
    call_unlock(call);
    int result = step(call->volume->store);
    call_lock(call);
    return release_store(call->volume, result);
}

int commit_trust_store(struct call *call)
{
    TRY(await_store(call));
    TRY(run_unlocked(call, store_trust));
    call->volume->commits.store_trusted = true;
    return 0;
}

static int take_snapshot(struct volume *volume, struct snapshot *snapshot)
{
    struct commits *commits = &volume->commits;
    TRY(snapshot_capture(volume, snapshot));
    TRY(store_cut(volume->store));
    commits->begun++;
    commits->rebuilding = true;
    volume->pending.dirty = commits->hurry = false;
    admission_note_snapshot(volume);
    pthread_cond_broadcast(&volume->calls.changed);
    return 0;
}

/* Needs no lock. */
static int write_snapshot(struct volume *volume, struct snapshot *snapshot, struct releases *taken)
{
    taken->leaked |= !snapshot_release_replaced(volume, snapshot, &volume->commits.root);
    volume->commits.root = snapshot->root;
    TRY(releases_collect(volume, taken));
    for (size_t i = 0; i < snapshot->orphaned.count; i++)
        TRY(store_amend_hold(volume->store, &snapshot->orphaned.items[i]));
    bool loose =
        taken->leaked || taken->garbage.count || snapshot->orphaned.count || snapshot->has_rekeying;
    TRY(store_freeze(volume->store, &snapshot->root, loose));
    TRY(store_commit(volume->store));

    struct store_state state;
    store_state(volume->store, &state);
    taken->leaked |= state.inexact;
    return 0;
}

/* The lock is held only to take the changes and to put the new trees in place of the old. Sealing,
 * rebuilding and writing go on without it, while the next changes gather. */
static int commit_snapshot(struct call *call, struct snapshot *snapshot, struct releases *taken)
{
    struct volume *volume = call->volume;
    TRY(chunks_seal_ahead(call));
    TRY(take_snapshot(volume, snapshot));
    *taken = releases_take(volume);
    volume->commits.releasing_pages = taken->pages;

    call_unlock(call);
    int result = snapshot_rebuild(volume, snapshot);
    call_lock(call);
    TRY(result);
    snapshot_install(volume, snapshot);
    volume->commits.rebuilding = false;
    pthread_cond_broadcast(&volume->calls.changed);

    call_unlock(call);
    result = write_snapshot(volume, snapshot, taken);
    call_lock(call);
    return result;
}

/* The store must not be busy. */
static int commit(struct call *call)
{
    struct volume *volume = call->volume;
    struct snapshot snapshot = {0};
    struct releases taken = {0};
    volume->commits.store_busy = true;
    int result = commit_snapshot(call, &snapshot, &taken);
    snapshot_free(&snapshot);
    releases_return(volume, &taken);
    volume->commits.releasing_pages = 0;
    reservations_settle(volume, pages_over_limit);
    if (result == 0)
        volume->commits.durable = volume->commits.begun;
    if (volume->releases.garbage.count)
        worker_wake(&volume->pending.committer);
    return release_store(volume, result);
}

int commit_once(struct call *call)
{
    TRY(await_store(call));
    return has_work(call->volume) && !call->volume->commits.rested_pauses ? commit(call) : 0;
}

int commit_await_snapshot(struct call *call)
{
    const struct commits *commits = &call->volume->commits;
    if (!call->volume->pending.committer.running)
        return commit_once(call);
    for (uint64_t begun = commits->begun;
         commits->begun == begun && commits->hurry && !commits->failure;)
        call_await(call);
    return commits->failure;
}

int commit_await_rebuild(struct call *call)
{
    const struct commits *commits = &call->volume->commits;
    while (commits->rebuilding && !commits->failure)
        call_await(call);
    return commits->failure;
}

struct count_search {
    const struct ref *wanted;
    uint64_t count;
};

static int note_count(void *context, const struct ref *ref, uint64_t count)
{
    struct count_search *search = context;
    if (ref_equal(ref, search->wanted))
        search->count = count;
    return 0;
}

int commit_read_counts(struct call *call, const struct ref *refs, size_t count, uint64_t *counts)
{
    struct volume *volume = call->volume;
    TRY(await_store(call));
    volume->commits.store_busy = true;
    call_unlock(call);
    for (size_t i = 0; i < count; i++) {
        struct count_search search = {&refs[i]};
        uint64_t home = object_home(&volume->geometry, &refs[i]);
        store_scan(volume->store, home, home + 1, note_count, &search);
        counts[i] = search.count;
    }
    call_lock(call);
    return release_store(volume, 0);
}

/* Syncs that arrive during one commit all wait for the next, and the first to wake makes it. */
int volume_sync(struct volume *volume)
{
    ENTER(volume);
    const struct commits *commits = &volume->commits;
    uint64_t needed = commits->begun + volume->pending.dirty;
    if (commits->durable == needed && !commits->store_busy && !commits->failure)
        return volume->options.read_only ? 0 : run_unlocked(&call, store_check);
    while (commits->durable < needed && !commits->failure && !commits->rested_pauses) {
        if (commits->store_busy)
            call_await(&call);
        else
            commit(&call);
    }
    return commits->failure;
}

void volume_root_digest(struct volume *volume, uint8_t digest[LABEL_SIZE])
{
    struct store_state state;
    store_state(volume->store, &state);
    memcpy(digest, state.root.label, LABEL_SIZE);
}

static int commit_all(struct call *call)
{
    do
        TRY(commit_once(call));
    while (call->volume->releases.garbage.count && !call->volume->commits.rested_pauses);
    return await_store(call);
}

static int rest(struct call *call)
{
    struct volume *volume = call->volume;
    TRY(await_store(call));
    if (volume->commits.rested_pauses)
        return 0;
    volume->pending.unrested = has_work(volume);
    chunks_trim(volume);
    return run_unlocked(call, store_rest);
}

/* The counts are right only while nothing is pending, so no change may begin meanwhile. */
static int sweep(struct call *call)
{
    struct volume *volume = call->volume;
    admission_pause(volume);
    int result = commit_all(call);
    if (result == 0 && commit_is_idle(volume) && !volume->commits.rested_pauses &&
        !snapshot_has_orphans(volume) && !volume->links.rekeyings) {
        volume->commits.store_busy = true;
        result = release_store(volume, releases_sweep(volume));
    }
    admission_resume(volume);
    return result;
}

int commit_and_rest(struct call *call)
{
    TRY(commit_all(call));
    if (call->volume->releases.leaked)
        TRY(sweep(call));
    return rest(call);
}

int volume_rest(struct volume *volume)
{
    ENTER(volume);
    TRY(volume->options.read_only ? 0 : commit_and_rest(&call));
    return volume->releases.obstructed ? -ERR_UNERASED : 0;
}

int volume_pause(struct volume *volume)
{
    ENTER(volume);
    admission_pause(volume);
    int result = volume->options.read_only ? 0 : commit_and_rest(&call);
    if (result == 0)
        volume->commits.rested_pauses++;
    else
        admission_resume(volume);
    return result;
}

void volume_resume(struct volume *volume)
{
    ENTER(volume);
    volume->commits.rested_pauses--;
    worker_wake(&volume->pending.committer);
    admission_resume(volume);
}

/* When a commit starts, if no call asks for it. */
static void commit_when_due(struct call *call)
{
    struct volume *volume = call->volume;
    const struct commits *commits = &volume->commits;
    uint64_t now = clock_now();
    uint64_t idle = volume->pending.last_change + COMMIT_IDLE;
    uint64_t due =
        volume->pending.dirty ? min_u64(idle, volume->pending.first_change + COMMIT_AGE) : idle;
    bool urgent = volume->releases.garbage.count || (volume->pending.dirty && commits->hurry);
    if (!urgent && now < due)
        call_sleep(call, &volume->pending.committer.wake, due);
    else if (commits->store_busy)
        call_await(call);
    else if (has_work(volume))
        commit(call);
    else
        rest(call);
}

static void *committer_run(void *context)
{
    struct volume *volume = context;
    struct commits *commits = &volume->commits;
    thread_stand_back();
    CLEANUP(call_end) struct call call;
    call_begin(&call, volume, true);
    while (volume->pending.committer.running) {
        if ((volume->pending.unrested || has_work(volume)) && !commits->failure &&
            !commits->rested_pauses)
            commit_when_due(&call);
        else
            call_sleep(&call, &volume->pending.committer.wake, 0);
    }
    return NULL;
}

int committer_start(struct volume *volume)
{
    return worker_start(&volume->pending.committer, "committer", committer_run, volume);
}

void committer_stop(struct volume *volume)
{
    worker_stop(&volume->pending.committer, &volume->calls.lock);
}
