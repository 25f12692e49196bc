/*
 * Cuts the power after every write of seeded workloads, and again during recovery. Each crash
 * state must recover to the bytes of a fresh build of the contents after some step, no earlier
 * than the last sync.
 */
#include "fs/util/cleanup.h"
#include "tests/crash/power.h"
#include "tests/crash/rebuild.h"
#include "tests/crash/workload.h"
#include "tests/support/unit.h"

#include <errno.h>

struct profile {
    const char *name;
    uint64_t groups;
    uint32_t journal_pages;
    size_t memory;
    unsigned steps;
    unsigned names;
    unsigned write_max;
    unsigned sync_every;
    bool keeps_open;
    bool fills;
};

struct outcomes {
    unsigned states;
    unsigned in_recovery;
    unsigned loose;
    unsigned refusals; /* steps that met a full volume */
    const char *wrong; /* the first thing to go wrong */
};

struct trial {
    struct power first;  /* under the workload */
    struct power second; /* under a recovery */
    struct medium scratch;
    struct rng rng;
    VECTOR(struct digest) allowed;   /* for each step since the last sync */
    VECTOR(struct digest) recovered; /* for each cut during this step */
    struct outcomes *tally;
};

static void expect(struct trial *trial, bool condition, const char *otherwise)
{
    if (!condition && !trial->tally->wrong)
        trial->tally->wrong = otherwise;
}

static bool is_loose(const struct medium *medium)
{
    struct store *store;
    if (store_open(medium, &(struct store_options){.read_only = true}, &store, NULL) < 0)
        return false;
    struct store_state state;
    store_state(store, &state);
    store_close(store);
    return state.loose;
}

static void recover_from_cut(struct trial *trial, const struct power *power, enum cut cut)
{
    power_cut(power, cut, &trial->rng, medium_memory(&trial->scratch)->data);
    if (power == &trial->first && cut == CUT_KEEP_ALL)
        trial->tally->loose += is_loose(&trial->scratch);
    expect(trial, recover(&trial->scratch) == 0, "recovery failed");
    struct digest digest = medium_digest(&trial->scratch);
    assert_ok(vector_push(&trial->recovered, digest));
    trial->tally->states++;
}

static void cut_recovery(void *context)
{
    struct trial *trial = context;
    recover_from_cut(trial, &trial->second, rng_below(&trial->rng, CUTS));
    trial->tally->in_recovery++;
}

static void cut_workload(void *context)
{
    struct trial *trial = context;
    bool one_page = trial->first.pending.count < 2;
    for (enum cut cut = 0; cut < CUTS; cut++)
        if (!one_page || cut <= CUT_KEEP_NONE || cut == CUT_SECTORS)
            recover_from_cut(trial, &trial->first, cut);

    /* The recovery that is cut in turn follows either a cut or the death of the process alone. */
    if (rng_below(&trial->rng, 2)) {
        power_inherit(&trial->second, &trial->first);
    } else {
        uint8_t *image = medium_memory(&trial->scratch)->data;
        power_cut(&trial->first, rng_below(&trial->rng, CUTS), &trial->rng, image);
        power_load(&trial->second, image);
    }
    expect(trial, recover(&trial->second.medium) == 0, "recovery failed");
}

static bool is_allowed(const struct trial *trial, const struct digest *digest)
{
    for (size_t i = 0; i < trial->allowed.count; i++)
        if (digest_equal(digest, &trial->allowed.items[i]))
            return true;
    return false;
}

static void judge_recovered(struct trial *trial)
{
    for (size_t i = 0; i < trial->recovered.count; i++)
        expect(trial, is_allowed(trial, &trial->recovered.items[i]),
               "recovery gave bytes that are not allowed");
    trial->recovered.count = 0;
}

/* Only now, with the step done, is it known what the cuts during it were allowed to give. */
static void judge_step(struct trial *trial, const struct workload *workload, enum step_kind kind)
{
    struct digest now = rebuild_digest(workload->volume, &trial->scratch);
    assert_ok(vector_push(&trial->allowed, now));
    judge_recovered(trial);
    if (kind == STEP_CHANGE)
        return;

    trial->allowed.count = 0;
    assert_ok(vector_push(&trial->allowed, now));
    recover_from_cut(trial, &trial->first, CUT_KEEP_NONE);
    judge_recovered(trial);
    if (kind == STEP_REST && !workload->open_file) {
        /* At rest, the durable bytes are canonical with no recovery. */
        power_cut(&trial->first, CUT_KEEP_NONE, &trial->rng, medium_memory(&trial->scratch)->data);
        struct digest durable = medium_digest(&trial->scratch);
        expect(trial, digest_equal(&durable, &now), "the image at rest is not canonical");
    }
}

/* A journal that ends in the state that it began with, as a temporary file makes it. */
static void go_there_and_back(struct trial *trial, struct workload *workload)
{
    struct volume *volume = workload->volume;
    struct inode *root = volume_root(volume);
    workload_finish(workload);
    for (int round = 0; round < 3; round++) {
        assert_ok(volume_rest(volume));
        judge_step(trial, workload, STEP_REST);
        for (mode_t mode = 0700; mode <= 0755; mode += 055) {
            assert_ok(volume_setattr(volume, root, SET_MODE, &(struct stat){.st_mode = mode}));
            judge_step(trial, workload, STEP_CHANGE);
            assert_ok(volume_sync(volume));
            judge_step(trial, workload, STEP_SYNC);
        }
    }
    assert_ok(volume_rest(volume));
    judge_step(trial, workload, STEP_REST);
}

static void run_workload(struct trial *trial, const struct profile *profile, uint64_t seed)
{
    AUTO_FREE struct workload *workload = malloc(sizeof *workload);
    *workload = (struct workload){NULL,
                                  {seed},
                                  profile->names,
                                  profile->write_max,
                                  profile->sync_every,
                                  profile->keeps_open,
                                  profile->fills};
    struct volume_options options = {.memory = profile->memory};
    assert_ok(volume_open(&trial->first.medium, &options, &workload->volume, NULL));
    judge_step(trial, workload, STEP_REST);
    for (unsigned i = 0; i < profile->steps && !trial->tally->wrong; i++) {
        struct step_outcome step = workload_step(workload);
        assert_true(step.kind == STEP_CHANGE ? step.result != -EROFS : step.result == 0);
        trial->tally->refusals += step.result == -ENOSPC;
        judge_step(trial, workload, step.kind);
    }
    go_there_and_back(trial, workload);
    assert_ok(volume_close(workload->volume));
}

static void run_trial(const struct profile *profile, uint64_t seed, enum flush_kind ignored,
                      struct outcomes *tally)
{
    struct geometry geometry = geometry_tiny(profile->groups);
    geometry.pages = geometry.pages - geometry.journal_pages + profile->journal_pages;
    geometry.journal_pages = profile->journal_pages;
    struct trial trial = {.scratch = medium_with_volume(geometry), {~seed}, .tally = tally};
    power_init(&trial.first, &trial.scratch);
    power_init(&trial.second, &trial.scratch);
    power_load(&trial.first, medium_memory(&trial.scratch)->data);
    trial.first.after_write = cut_workload;
    trial.second.after_write = cut_recovery;
    trial.first.context = trial.second.context = &trial;
    trial.first.ignored = trial.second.ignored = ignored;

    run_workload(&trial, profile, seed);

    power_free(&trial.first);
    power_free(&trial.second);
    medium_free(&trial.scratch);
    vector_free(&trial.allowed);
    vector_free(&trial.recovered);
}

static struct outcomes run_until(const struct profile *profile, unsigned states)
{
    struct outcomes tally = {0};
    for (uint64_t seed = 1; tally.states < test_scaled(states); seed++) {
        run_trial(profile, seed, FLUSH_NONE, &tally);
        if (tally.wrong)
            fail_msg("%s, seed %u: %s", profile->name, (unsigned)seed, tally.wrong);
    }
    print_message("%s: %u crash states, %u of them in recovery; %u cuts of a loose store; %u "
                  "calls refused for space\n",
                  profile->name, tally.states, tally.in_recovery, tally.loose, tally.refusals);
    assert_true(tally.in_recovery > 0);
    return tally;
}

static const struct profile small = {"small commits", 10, 48, 0, 80, 8, 9000, 3, true};
static const struct profile pressed = {
    "memory pressure", 16, 48, 96 << 10, 100, 8, 30000, 20, true};
static const struct profile full = {"nearly full", 6, 48, 0, 150, 12, 40000, 8, false, true};
static const struct profile split = {"split commits", 26, 18, 0, 300, 40, 12000, 100, false};

static void test_small_commits(void **state)
{
    (void)state;
    assert_true(run_until(&small, 3000).loose > 0);
}

static void test_commits_forced_by_memory(void **state)
{
    (void)state;
    run_until(&pressed, 2000);
}

static void test_a_nearly_full_volume(void **state)
{
    (void)state;
    assert_true(run_until(&full, 3000).refusals > 0);
}

static void test_split_commits(void **state)
{
    (void)state;
    /* With no deleted file open, only a split makes the store loose. */
    assert_true(run_until(&split, 2000).loose > 0);
}

static void test_every_flush_is_needed(void **state)
{
    (void)state;
    struct profile profile = pressed;
    profile.steps = 40;
    for (enum flush_kind kind = FLUSH_NONE + 1; kind < FLUSH_KINDS; kind++) {
        struct outcomes tally = {0};
        for (uint64_t seed = 1; seed <= 8 && !tally.wrong; seed++)
            run_trial(&profile, seed, kind, &tally);
        if (!tally.wrong)
            fail_msg("nothing went wrong without flush %d", kind);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_small_commits),
        cmocka_unit_test(test_commits_forced_by_memory),
        cmocka_unit_test(test_a_nearly_full_volume),
        cmocka_unit_test(test_split_commits),
        cmocka_unit_test(test_every_flush_is_needed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
