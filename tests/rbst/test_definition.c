/* After every update the tree is the one that the definition gives, at no needless cost. */
#include "tests/rbst/model.h"

static const uint32_t alphas[] = {1, 2, 3, 8, 48};
static const size_t budgets[] = {0, 1, 6000};

/* RBSTFS_TEST_SCALE asks for more than one history of each kind. */
static uint64_t seed_count(void)
{
    const char *seeds = getenv("RBSTFS_TEST_SCALE");

    return seeds ? strtoull(seeds, NULL, 10) : 1;
}

/* Returns the number of blocks saved. */
static uint64_t step(struct model *model, size_t count, unsigned removals)
{
    struct probe *probe = &model->probe;
    uint64_t blocks = probe_blocks(probe);

    probe->rbst.budget = budgets[model_random(model, COUNT(budgets))];
    probe->counts.saves = probe->counts.drops = 0;
    model_plan_random(model, count, removals);
    assert_int_equal(model_apply(model), 0);
    model_check(model);
    assert_int_equal(blocks + probe->counts.saves - probe->counts.drops, probe_blocks(probe));
    return probe->counts.saves;
}

/* Grows by single keys and by batches, churns, and shrinks to nothing. Returns the blocks saved. */
static uint64_t run_history(struct model *model)
{
    static const unsigned removals[] = {10, 50, 90};
    uint64_t saves = 0;

    model->probe.watch = true;
    for (size_t phase = 0; phase < COUNT(removals); phase++) {
        for (unsigned i = 0; i < 40; i++) {
            size_t count = i % 4 ? 1 : 2 + model_random(model, model->size / (i % 8 ? 3 : 20));

            saves += step(model, count, removals[phase]);
        }
    }
    for (size_t i = 0; i < model->size; i++)
        model_plan(model, i, true);
    assert_int_equal(model_apply(model), 0);
    model_check(model);
    assert_int_equal(probe_blocks(&model->probe), 0);
    return saves;
}

static void run_shapes(struct variant variant, uint64_t priority_mask)
{
    uint64_t saves = 0, needless = 0;

    for (uint64_t seed = 0; seed < seed_count(); seed++) {
        for (size_t i = 0; i < COUNT(alphas); i++) {
            uint32_t alpha = alphas[i];
            const uint32_t rhos[] = {0, 1, 3, alpha + 1, 4 * alpha, 64 * alpha};

            for (size_t j = 0; j < COUNT(rhos); j++) {
                struct model model;

                model_open(&model, (struct rbst){.alpha = alpha, .rho = rhos[j]}, variant,
                           120 + 25 * alpha, 100 * seed + 10 * i + j);
                model_mask_priorities(&model, priority_mask);
                saves += run_history(&model);
                needless += model.probe.counts.needless_saves;
                model_close(&model);
            }
        }
    }
    /* Where names outlast contents, a block that moves is now and then saved as it was. */
    assert_in_range(needless, 0, variant.store_flags ? saves / 100 : 0);
}

static void random_histories_match_the_definition(void **state)
{
    (void)state;
    for (size_t i = 0; i < COUNT(variants); i++)
        run_shapes(variants[i], UINT64_MAX);
}

static void equal_priorities_are_ordered_by_key(void **state)
{
    (void)state;
    run_shapes(variants[0], 15);
}

/* Single steps across every weight at which a fan-out changes, up and then down. */
static void each_key_in_turn_matches_the_definition(void **state)
{
    (void)state;
    for (size_t i = 0; i < 2 * COUNT(alphas); i++) {
        struct model model;
        size_t size = 331; /* a prime, so that each stride meets every key */

        model_open(&model, (struct rbst){.alpha = alphas[i / 2], .rho = 5}, variants[i % 2], size,
                   i);
        for (size_t turn = 0; turn < 2 * size; turn++) {
            model_plan(&model, turn * (turn < size ? 100 : 37) % size, turn >= size);
            assert_int_equal(model_apply(&model), 0);
            model_check(&model);
        }
        model_close(&model);
    }
}

static void a_bulk_load_matches_the_definition(void **state)
{
    (void)state;
    for (size_t i = 0; i < COUNT(variants); i++) {
        struct rbst_entry entries[3000];
        struct model model;

        model_open(&model, (struct rbst){.alpha = 8, .rho = 16}, variants[i], COUNT(entries), i);
        model_fill(&model, 1);
        for (size_t j = 0; j < COUNT(entries); j++)
            entries[j] = model.items[j].entry;
        assert_int_equal(rbst_clear(&model.probe.rbst, &model.tree), 0);
        assert_int_equal(model.tree.weight, 0);
        assert_int_equal(probe_blocks(&model.probe), 0);

        model.probe.counts = (struct probe_counts){0};
        assert_int_equal(rbst_build(&model.probe.rbst, &model.tree, entries, COUNT(entries)), 0);
        assert_int_equal(model.probe.counts.priorities, COUNT(entries));
        assert_int_equal(model.probe.counts.saves, probe_blocks(&model.probe));
        model_check(&model);
        model_close(&model);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(random_histories_match_the_definition),
        cmocka_unit_test(equal_priorities_are_ordered_by_key),
        cmocka_unit_test(each_key_in_turn_matches_the_definition),
        cmocka_unit_test(a_bulk_load_matches_the_definition),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
