#include "fs/sweep/sweep.h"

#include "fs/refcount/propagation.h"
#include "fs/sweep/suspects.h"
#include "fs/sweep/walk.h"
#include "fs/util/cleanup.h"

#include <errno.h>

/* Throughout, an object's uses are the sum of the stored counts of those that refer to it. */
struct sweep {
    struct store *store;
    const struct geometry *geometry;
    struct ref root;
    size_t share; /* bytes for each of: suspects, refcounts, propagation and the store's batch */

    struct suspects suspects;
    struct refcounts refcounts;
    ref_vector refs;
    bool summing;       /* a pass feeds the suspects, and not yet the refcounts */
    bool met_damage;    /* a listed object could not be read */
    bool root_is_whole; /* the root is known to lead to no damage */
    bool lowered;       /* a count was lowered in this round */
};

static void sweep_free(struct sweep *sweep)
{
    suspects_free(&sweep->suspects);
    refcounts_free(&sweep->refcounts);
    vector_free(&sweep->refs);
}

static struct propagation propagation_for(struct sweep *sweep, propagation_visit *visit)
{
    return (struct propagation){store_source(sweep->store, object_refs), sweep->share, visit,
                                sweep};
}

/* Finding the counts that differ from their uses */

static int note(struct sweep *sweep, const struct ref *ref, uint64_t uses, uint64_t stored)
{
    if (sweep->summing)
        suspects_add(&sweep->suspects, ref, uses, stored);
    else if (suspects_include(&sweep->suspects, ref))
        return refcounts_add(&sweep->refcounts, ref, uses, stored);
    return 0;
}

static int note_listed(void *context, const struct ref *ref, uint64_t count)
{
    struct sweep *sweep = context;
    sweep->refs.count = 0;
    int error = object_read_refs(sweep->store, sweep->geometry, ref, &sweep->refs);
    if (error == -ERR_DAMAGED)
        sweep->met_damage = true;
    else
        TRY(error);
    for (size_t i = 0; i < sweep->refs.count; i++)
        TRY(note(sweep, &sweep->refs.items[i], count, 0));
    return note(sweep, ref, 0, count);
}

static int take_pass(struct sweep *sweep, bool summing)
{
    sweep->summing = summing;
    TRY(note(sweep, &sweep->root, 1, 0));
    return store_scan(sweep->store, 0, sweep->geometry->groups, note_listed, sweep);
}

/* Making sure that no damage hides refs */

static int stop_at(void *wanted, const struct ref *ref, uint64_t count)
{
    (void)count;
    return ref_equal(wanted, ref) ? -EEXIST : 0;
}

static int require_listed(void *context, const struct ref *ref, uint64_t *uses)
{
    const struct sweep *sweep = context;
    *uses = 1;
    if (ref->kind == OBJECT_DATA)
        return 0;
    struct ref wanted = *ref;
    uint64_t home = object_home(sweep->geometry, ref);
    int result = store_scan(sweep->store, home, home + 1, stop_at, &wanted);
    return result == -EEXIST ? 0 : result ? result : -ERR_DAMAGED;
}

static bool covers_every_group(const struct refcounts *refcounts)
{
    return refcounts->first == 0 && refcounts->end == refcounts->geometry->groups;
}

/* A pass cannot see the refs of an object that is damaged or in no table, so what they name would
 * look unused. That is harmless if the root does not reach the object, which takes a walk to tell.
 */
static int check_root(struct sweep *sweep)
{
    const refcount_vector *counts = &sweep->refcounts.list;
    bool doubt = sweep->met_damage || !covers_every_group(&sweep->refcounts);
    for (size_t i = 0; i < counts->count; i++)
        doubt |= !counts->items[i].stored && counts->items[i].ref.kind != OBJECT_DATA;
    if (!doubt || sweep->root_is_whole)
        return 0;
    CLEANUP(propagation_free)
    struct propagation propagation = propagation_for(sweep, require_listed);
    TRY(propagation_add(&propagation, &sweep->root, 1));
    TRY(propagation_finish(&propagation));
    sweep->root_is_whole = !propagation.met_damage;
    return sweep->root_is_whole ? 0 : -ERR_DAMAGED;
}

/* Correcting them */

static int commit(struct sweep *sweep, bool loose)
{
    TRY(store_freeze(sweep->store, &sweep->root, loose));
    return store_commit(sweep->store);
}

static int commit_beyond(struct sweep *sweep, size_t bytes)
{
    struct store_state state;
    store_state(sweep->store, &state);
    return state.open_bytes > bytes ? commit(sweep, true) : 0;
}

static int adjust(struct sweep *sweep, const struct ref *ref, uint64_t change)
{
    TRY(commit_beyond(sweep, sweep->share));
    return change ? store_adjust(sweep->store, ref, (int64_t)change) : 0;
}

/* An object has lost some uses. Its count comes down to the uses that are left and never below, so
 * nothing is erased while a stored object refers to it. A suspect outside the range may have had
 * more uses than its count, and so waits for its own range. */
static int lower_count(void *context, const struct ref *ref, uint64_t *lost)
{
    struct sweep *sweep = context;
    struct refcount *refcount = refcounts_find(&sweep->refcounts, ref);
    if (refcount) {
        refcount->uses -= *lost;
        *lost = refcount->stored - min_u64(refcount->stored, refcount->uses);
        refcount->stored -= *lost;
    } else if (suspects_include(&sweep->suspects, ref)) {
        *lost = 0;
    }
    sweep->lowered |= *lost > 0;
    return adjust(sweep, ref, 0 - *lost);
}

static int lower_counts(struct sweep *sweep)
{
    CLEANUP(propagation_free) struct propagation propagation = propagation_for(sweep, lower_count);
    for (size_t i = 0; i < sweep->refcounts.list.count; i++) {
        const struct refcount *refcount = &sweep->refcounts.list.items[i];
        if (refcount->stored > refcount->uses)
            TRY(propagation_add(&propagation, &refcount->ref, 0));
    }
    return propagation_finish(&propagation);
}

/* NOLINTNEXTLINE(readability-non-const-parameter): it is a propagation_visit. */
static int raise_count(void *sweep, const struct ref *ref, uint64_t *gained)
{
    return adjust(sweep, ref, *gained);
}

/* No crash leaves a count too low once the surplus is gone, but a repair does. */
static int raise_counts(struct sweep *sweep)
{
    CLEANUP(propagation_free) struct propagation propagation = propagation_for(sweep, raise_count);
    for (size_t i = 0; i < sweep->refcounts.list.count; i++) {
        const struct refcount *refcount = &sweep->refcounts.list.items[i];
        if (refcount->stored && refcount->stored < refcount->uses)
            TRY(propagation_add(&propagation, &refcount->ref, refcount->uses - refcount->stored));
    }
    return propagation_finish(&propagation);
}

/* Corrects each range of groups whose suspects fit in the list; nearly always one range has them
 * all. Returns 1 if every count is then right. Raising waits until nothing is left to lower, since
 * most counts that look too low are only referred to by objects that are about to go. */
static int sweep_round(struct sweep *sweep, bool nothing_to_lower)
{
    struct refcounts *refcounts = &sweep->refcounts;
    struct store_state state;
    store_state(sweep->store, &state);
    if (sweep->suspects.cells || state.objects > refcounts->limit / 2) {
        TRY(suspects_restart(&sweep->suspects, sweep->share));
        TRY(take_pass(sweep, true));
    }
    sweep->lowered = false;
    for (uint64_t first = 0; first < sweep->geometry->groups; first = refcounts->end) {
        refcounts_restart(refcounts, first);
        TRY(take_pass(sweep, false));
        refcounts_merge(&refcounts->list);
        TRY(check_root(sweep));
        TRY(lower_counts(sweep));
        if (nothing_to_lower || covers_every_group(refcounts))
            TRY(raise_counts(sweep));
        TRY(commit_beyond(sweep, 0));
    }
    return nothing_to_lower || covers_every_group(refcounts);
}

int sweep_store(struct store *store, const struct geometry *geometry, size_t memory)
{
    int trusted = store_trust(store);
    TRY(trusted == -ERR_NEEDS_REPAIR ? -ERR_DAMAGED : trusted);
    struct store_state state;
    store_state(store, &state);
    size_t share = memory / 4;
    CLEANUP(sweep_free)
    struct sweep sweep = {store, geometry, state.root, share,
                          .refcounts = {geometry, 2 + share / sizeof(struct refcount)}};
    int done = sweep_round(&sweep, false);
    while (done == 0)
        done = sweep_round(&sweep, !sweep.lowered);
    TRY(done);
    return commit(&sweep, false);
}
