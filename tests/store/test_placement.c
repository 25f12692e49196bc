/* Incremental updates give the image that the definition gives. */
#include "fs/util/cleanup.h"
#include "tests/support/model.h"
#include "tests/support/unit.h"

struct scenario {
    uint64_t groups;
    uint32_t group_pages;
    uint32_t chunk_pages;
    uint32_t journal_pages;
    unsigned steps;
    unsigned changes_max; /* in one commit */
    unsigned commits_max; /* between two comparisons */
};

static struct geometry scenario_geometry(const struct scenario *scenario)
{
    struct geometry geometry = geometry_tiny(1);
    geometry.group_pages = scenario->group_pages;
    geometry.chunk_size = scenario->chunk_pages * PAGE_BYTES;
    geometry.journal_pages = scenario->journal_pages;
    uint64_t table_pages = divide_up(24 + 28 * scenario->group_pages, PAGE_BYTES);
    /* One spare page tests the remainder. */
    geometry.pages =
        19 + geometry.journal_pages + scenario->groups * (geometry.group_pages + table_pages);
    assert_ok(geometry_derive(&geometry, NULL));
    assert_int_equal(geometry.groups, scenario->groups);
    return geometry;
}

/* Fills the store to its capacity, churns there, and empties it, comparing at every step. */
static struct model_events run(struct scenario scenario, uint64_t seed)
{
    CLEANUP(medium_free) struct medium medium = medium_formatted(scenario_geometry(&scenario));
    AUTO_FREE struct model *model = model_new(&medium.geometry, seed);
    struct model_events events = {0};
    model_assert_image(model, &medium, &events);

    struct store *store = NULL;
    struct store_options options = {.table_cache = seed % 2 ? 1000 : 0};
    assert_ok(store_open(&medium, &options, &store, NULL));
    for (unsigned step = 0; step < scenario.steps || model->count; step++) {
        for (uint64_t i = rng_below(&model->rng, scenario.commits_max) + 1; i > 0; i--) {
            bool draining = step >= scenario.steps;
            unsigned changes = 1 + rng_below(&model->rng, scenario.changes_max);
            assert_ok(model_churn(model, store, changes, draining ? 0 : medium.geometry.capacity));
            assert_ok(model_commit(model, store));
        }
        if (step % 8 == 0)
            model_assert_readable(model, store);
        if (step % 5 == 4) {
            store_close(store);
            assert_ok(store_open(&medium, &options, &store, NULL));
        } else {
            assert_ok(store_rest(store));
        }
        model_assert_image(model, &medium, &events);
    }
    store_close(store);
    return events;
}

static void run_overflowing(struct scenario scenario, unsigned seeds)
{
    uint64_t wraps = 0;
    for (unsigned seed = 0; seed < test_scaled(seeds); seed++)
        wraps += run(scenario, seed).wraps;
    assert_true(wraps > 0);
}

static void test_one_group(void **state)
{
    (void)state;
    assert_int_equal(run((struct scenario){1, 16, 4, 32, 100, 1, 1}, 1).overflows, 0);
}

static void test_windows_that_are_the_whole_ring(void **state)
{
    (void)state;
    run_overflowing((struct scenario){2, 16, 1, 48, 150, 1, 1}, 2);
    run_overflowing((struct scenario){3, 16, 2, 64, 150, 3, 1}, 2);
}

static void test_single_changes(void **state)
{
    (void)state;
    run_overflowing((struct scenario){9, 16, 4, 64, 300, 1, 1}, 2);
    run_overflowing((struct scenario){12, 2, 1, 16, 150, 1, 1}, 2);
}

static void test_batches_and_full_journals(void **state)
{
    (void)state;
    run_overflowing((struct scenario){20, 16, 2, 96, 50, 12, 6}, 2);
}

static void test_objects_of_two_pieces(void **state)
{
    (void)state;
    run_overflowing((struct scenario){7, 64, 16, 400, 60, 4, 3}, 2);
}

static void test_tables_of_several_pages(void **state)
{
    (void)state;
    run_overflowing((struct scenario){3, 256, 1, 800, 16, 150, 3}, 2);
}

static void test_pieces_wider_than_a_word_of_bits(void **state)
{
    (void)state;
    run((struct scenario){2, 512, 256, 1024, 10, 3, 2}, 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_one_group),
        cmocka_unit_test(test_windows_that_are_the_whole_ring),
        cmocka_unit_test(test_single_changes),
        cmocka_unit_test(test_batches_and_full_journals),
        cmocka_unit_test(test_objects_of_two_pieces),
        cmocka_unit_test(test_tables_of_several_pages),
        cmocka_unit_test(test_pieces_wider_than_a_word_of_bits),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
