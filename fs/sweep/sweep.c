#include "fs/sweep/sweep.h"

#include "fs/census/cascade.h"
#include "fs/sweep/suspects.h"
#include "fs/sweep/walk.h"
#include "fs/util/cleanup.h"

#include <errno.h>

/* Throughout, an object's uses are the sum of the stored counts of those that refer to it. */
struct sweep {
    struct store *store;
    const struct geometry *geometry;
    struct ref root;
    size_t share; /* bytes for each of: suspects, census, cascade and the store's batch */

    struct suspects suspects;
    struct census census;
    ref_vector refs;
    bool summing;       /* a pass feeds the suspects, and not yet the census */
    bool met_damage;    /* a listed object could not be read */
    bool root_is_whole; /* the root is known to lead to no damage */
    bool lowered;       /* a count was lowered in this round */
};

static void sweep_free(struct sweep *sweep)
{
    suspects_free(&sweep->suspects);
    census_free(&sweep->census);
    vector_free(&sweep->refs);
}

static struct cascade cascade_for(struct sweep *sweep, cascade_visit *visit)
{
    return (struct cascade){store_source(sweep->store, object_refs), sweep->share, visit, sweep};
}

/* Finding the counts that differ from their uses */

static int note(struct sweep *sweep, const struct ref *ref, uint64_t uses, uint64_t stored)
{
    if (sweep->summing)
        suspects_add(&sweep->suspects, ref, uses, stored);
    else if (suspects_include(&sweep->suspects, ref))
        return census_add(&sweep->census, ref, uses, stored);
    return 0;
}

static int note_listed(void *context, const struct ref *ref, uint64_t count)
{
    struct sweep *sweep = context;
    sweep->refs.count = 0;
    int error = object_read_refs(sweep->store, sweep->geometry, ref, &sweep->refs);
    if (error == -EBADMSG)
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
    return result == -EEXIST ? 0 : result ? result : -EBADMSG;
}

static bool census_is_whole(const struct census *census)
{
    return census->first == 0 && census->end == census->geometry->groups;
}

/* A pass cannot see the refs of an object that is damaged or in no table, so what they name would
 * look unused. That is harmless if the root does not reach the object, which takes a walk to tell.
 */
static int check_root(struct sweep *sweep)
{
    const tally_vector *tallies = &sweep->census.tallies;
    bool doubt = sweep->met_damage || !census_is_whole(&sweep->census);
    for (size_t i = 0; i < tallies->count; i++)
        doubt |= !tallies->items[i].stored && tallies->items[i].ref.kind != OBJECT_DATA;
    if (!doubt || sweep->root_is_whole)
        return 0;
    CLEANUP(cascade_free) struct cascade cascade = cascade_for(sweep, require_listed);
    TRY(cascade_add(&cascade, &sweep->root, 1));
    TRY(cascade_finish(&cascade));
    sweep->root_is_whole = !cascade.met_damage;
    return sweep->root_is_whole ? 0 : -EBADMSG;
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
 * nothing is erased while a stored object refers to it. A suspect outside the census may have had
 * more uses than its count, and so waits for its own range. */
static int lower_count(void *context, const struct ref *ref, uint64_t *lost)
{
    struct sweep *sweep = context;
    struct tally *tally = census_find(&sweep->census, ref);
    if (tally) {
        tally->uses -= *lost;
        *lost = tally->stored - min_u64(tally->stored, tally->uses);
        tally->stored -= *lost;
    } else if (suspects_include(&sweep->suspects, ref)) {
        *lost = 0;
    }
    sweep->lowered |= *lost > 0;
    return adjust(sweep, ref, 0 - *lost);
}

static int lower_counts(struct sweep *sweep)
{
    CLEANUP(cascade_free) struct cascade cascade = cascade_for(sweep, lower_count);
    for (size_t i = 0; i < sweep->census.tallies.count; i++) {
        const struct tally *tally = &sweep->census.tallies.items[i];
        if (tally->stored > tally->uses)
            TRY(cascade_add(&cascade, &tally->ref, 0));
    }
    return cascade_finish(&cascade);
}

/* NOLINTNEXTLINE(readability-non-const-parameter): it is a cascade_visit. */
static int raise_count(void *sweep, const struct ref *ref, uint64_t *gained)
{
    return adjust(sweep, ref, *gained);
}

/* No crash leaves a count too low once the surplus is gone, but a repair does. */
static int raise_counts(struct sweep *sweep)
{
    CLEANUP(cascade_free) struct cascade cascade = cascade_for(sweep, raise_count);
    for (size_t i = 0; i < sweep->census.tallies.count; i++) {
        const struct tally *tally = &sweep->census.tallies.items[i];
        if (tally->stored && tally->stored < tally->uses)
            TRY(cascade_add(&cascade, &tally->ref, tally->uses - tally->stored));
    }
    return cascade_finish(&cascade);
}

/* Corrects each range of groups whose suspects fit in the census; nearly always one range has them
 * all. Returns 1 if every count is then right. Raising waits until nothing is left to lower, since
 * most counts that look too low are only referred to by objects that are about to go. */
static int sweep_round(struct sweep *sweep, bool nothing_to_lower)
{
    struct census *census = &sweep->census;
    struct store_state state;
    store_state(sweep->store, &state);
    if (sweep->suspects.cells || state.objects > census->limit / 2) {
        TRY(suspects_restart(&sweep->suspects, sweep->share));
        TRY(take_pass(sweep, true));
    }
    sweep->lowered = false;
    for (uint64_t first = 0; first < sweep->geometry->groups; first = census->end) {
        census_restart(census, first);
        TRY(take_pass(sweep, false));
        tallies_merge(&census->tallies);
        TRY(check_root(sweep));
        TRY(lower_counts(sweep));
        if (nothing_to_lower || census_is_whole(census))
            TRY(raise_counts(sweep));
        TRY(commit_beyond(sweep, 0));
    }
    return nothing_to_lower || census_is_whole(census);
}

int sweep_store(struct store *store, const struct geometry *geometry, size_t memory)
{
    int trusted = store_trust(store);
    TRY(trusted == -ENOTRECOVERABLE ? -EBADMSG : trusted);
    struct store_state state;
    store_state(store, &state);
    size_t share = memory / 4;
    CLEANUP(sweep_free)
    struct sweep sweep = {store, geometry, state.root, share,
                          .census = {geometry, 2 + share / sizeof(struct tally)}};
    int done = sweep_round(&sweep, false);
    while (done == 0)
        done = sweep_round(&sweep, !sweep.lowered);
    TRY(done);
    return commit(&sweep, false);
}
