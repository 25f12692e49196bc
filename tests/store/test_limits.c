/* A batch within the store's contract commits, however small the journal and however full the
 * store. */
#include "fs/store/rare/delta.h"
#include "tests/support/outage.h"
#include "tests/support/unit.h"

#include <errno.h>

static struct geometry geometry_of(uint64_t groups, uint32_t group_pages, uint32_t chunk_pages,
                                   uint32_t journal_pages)
{
    struct geometry geometry = geometry_tiny(1);
    geometry.group_pages = group_pages;
    geometry.chunk_size = chunk_pages * PAGE_BYTES;
    geometry.journal_pages = journal_pages;
    uint64_t table_pages = divide_up(24 + 28 * group_pages, PAGE_BYTES);
    geometry.pages = GROUPS_START + 2 + journal_pages + groups * (group_pages + table_pages) +
                     geometry.tree_pages;
    assert_ok(geometry_derive(&geometry, NULL));
    return geometry;
}

/* Fills the store to its last page, in batches that keep their additions within capacity. */
static void churn_at_capacity(struct geometry geometry, uint64_t seed)
{
    CLEANUP(medium_free) struct medium medium = medium_formatted(geometry);
    AUTO_FREE struct model *model = model_new(&geometry, seed);
    CLEANUP(store_close_at) struct store *store = store_opened(&medium, false);
    for (int round = 0; round < 4; round++) {
        while (model->pages < geometry.capacity) {
            uint64_t most = min_u64(geometry.capacity - model->pages, geometry.object_pages_max);
            uint32_t length = 16 + rng_below(&model->rng, most * PAGE_BYTES - 16);
            if (object_pages(length) <= most)
                assert_ok(model_put(model, store, length));
        }
        assert_ok(model_commit(model, store));
        model_assert_readable(model, store);
        for (int i = 0; i < 3 && model->count; i++)
            assert_ok(model_adjust(model, store, rng_below(&model->rng, model->count), -1));
        assert_ok(model_commit(model, store));
    }
    assert_ok(store_rest(store));
    model_assert_image(model, &medium, NULL);
}

static void test_any_geometry_can_be_filled_to_capacity(void **state)
{
    (void)state;
    struct rng rng = {1};
    for (unsigned done = 0; done < test_scaled(24);) {
        uint32_t group_pages = 2U << rng_below(&rng, 10);
        uint32_t chunk_pages = 1U << rng_below(&rng, min_u64(__builtin_ctz(group_pages), 9));
        uint64_t groups = 1 + rng_below(&rng, max_u64(1200 / group_pages, 2));
        struct geometry geometry =
            geometry_of(groups, group_pages, chunk_pages, 16U << rng_below(&rng, 5) / 2);
        if (store_geometry_works(&geometry, NULL) == 0)
            churn_at_capacity(geometry, done++);
    }
}

static void test_the_fewest_free_pages_that_are_accepted_are_enough(void **state)
{
    (void)state;
    for (unsigned seed = 0; seed < test_scaled(8); seed++) {
        struct geometry geometry = geometry_of(8 >> seed % 4, 128, 1U << seed % 4, 16);
        assert_ok(store_geometry_works(&geometry, NULL));
        churn_at_capacity(geometry, seed);
    }
}

static void test_a_geometry_that_cannot_work_names_the_least_journal(void **state)
{
    (void)state;
    struct geometry geometry = geometry_of(1, 256, 1, 16);
    struct cause cause;
    assert_int_equal(store_geometry_works(&geometry, &cause), -EINVAL);
    assert_non_null(strstr(cause.text, "263 pages"));
    geometry = geometry_of(1, 256, 1, 263);
    assert_ok(store_geometry_works(&geometry, NULL));
    churn_at_capacity(geometry, 1);
}

static void fill(const struct medium *medium, struct model *model, uint64_t pages,
                 uint32_t length_max)
{
    CLEANUP(store_close_at) struct store *store = store_opened(medium, false);
    while (model->pages + object_pages(length_max) <= pages)
        assert_ok(model_put(model, store, 300 + rng_below(&model->rng, length_max - 300)));
    assert_ok(model_commit(model, store));
    assert_ok(store_rest(store));
}

static void replace_the_root_with_a_large_object(struct model *model, struct store *store)
{
    assert_ok(model_put(model, store, model->length_max));
    assert_ok(model_adjust(model, store, 0, -1));
    model->root = model->objects[0].ref;
    assert_ok(store_freeze(store, &model->root, false));
}

static void test_a_relocation_survives_a_cut_at_every_write(void **state)
{
    (void)state;
    unsigned pending = 0;
    for (unsigned seed = 0; seed < test_scaled(5); seed++) {
        CLEANUP(medium_free) struct medium medium = medium_formatted(geometry_of(4, 64, 16, 16));
        AUTO_FREE struct model *model = model_new(&medium.geometry, seed);
        fill(&medium, model, medium.geometry.capacity - 16, 8 * PAGE_BYTES);
        pending += outage_commit(&medium, model, replace_the_root_with_a_large_object);
    }
    assert_true(pending > 20);
}

/* As a change at the bottom of a deep path does. Some old objects have two successors, and some
 * outlive theirs. */
static void change_every_object(struct model *model, struct store *store)
{
    size_t count = model->count;
    AUTO_FREE struct model_object *old = calloc(count, sizeof *old);
    AUTO_FREE struct ref *predecessors = calloc(2 * count, sizeof *predecessors);
    memcpy(old, model->objects, count * sizeof *old);
    model->count = model->pages = 0;
    for (size_t i = 0; i < count; i++) {
        for (unsigned successors = i == 5 ? 2 : 1; successors; successors--) {
            struct model_object next = old[i];
            next.version += successors;
            next.ref.length += i % 3;
            predecessors[model->count] = old[i].ref;
            assert_ok(model_put_object(model, store, next));
        }
        if (i == 7)
            model->objects[model->count++] = old[i];
        else
            assert_ok(store_adjust(store, &old[i].ref, -1));
    }
    assert_ok(store_cut(store));
    for (size_t i = 1; i < model->count; i++)
        store_amend_pair(store, &model->objects[i].ref, &predecessors[i]);
    model->root = model->objects[0].ref;
    assert_ok(store_freeze(store, &model->root, false));
}

static void test_an_exchange_survives_a_cut_at_every_write(void **state)
{
    (void)state;
    for (unsigned seed = 0; seed < test_scaled(1); seed++) {
        CLEANUP(medium_free) struct medium medium = medium_formatted(geometry_of(6, 16, 4, 16));
        AUTO_FREE struct model *model = model_new(&medium.geometry, seed);
        fill(&medium, model, medium.geometry.capacity - 14, 4 * PAGE_BYTES);
        assert_true(outage_commit(&medium, model, change_every_object) > 20);
    }
}

static void test_an_exchange_needs_a_thirty_second_of_a_page_for_each_pair(void **state)
{
    (void)state;
    CLEANUP(medium_free) struct medium medium = medium_formatted(geometry_of(30, 64, 1, 64));
    AUTO_FREE struct model *model = model_new(&medium.geometry, 3);
    uint64_t reserve = 3 + 4 * medium.geometry.node_pages_max;
    fill(&medium, model, (medium.geometry.capacity - reserve) * 32 / 33, PAGE_BYTES - 2);
    CLEANUP(store_close_at) struct store *store = store_opened(&medium, false);
    change_every_object(model, store);
    assert_ok(store_commit(store));
    assert_ok(store_rest(store));
    model_assert_image(model, &medium, NULL);
}

static void test_a_batch_that_breaks_the_contract_changes_nothing(void **state)
{
    (void)state;
    CLEANUP(medium_free) struct medium medium = medium_formatted(geometry_of(10, 16, 1, 16));
    AUTO_FREE struct model *model = model_new(&medium.geometry, 4);
    fill(&medium, model, medium.geometry.capacity - 2, PAGE_BYTES - 2);
    CLEANUP(medium_free) struct medium before = medium_copy(&medium);
    CLEANUP(store_close_at) struct store *store = store_opened(&medium, false);
    change_every_object(model, store);
    assert_int_equal(store_commit(store), -ENOSPC);
    assert_int_equal(medium_difference(&medium, &before), -1);
}

static void test_deltaes_are_exact_and_small(void **state)
{
    (void)state;
    struct rng rng = {5};
    for (unsigned i = 0; i < test_scaled(500); i++) {
        uint8_t old[600];
        uint8_t new[sizeof old + 64];
        uint8_t out[sizeof new];
        rng_fill(&rng, old, sizeof old);
        memcpy(new, old, sizeof old);
        size_t size = sizeof old;
        for (int edit = 0; edit < 2; edit++) {
            size_t drop = 17 + rng_below(&rng, 7);
            size_t at = rng_below(&rng, size - drop + 1);
            memmove(new + at + 20, new + at + drop, size - at - drop);
            rng_fill(&rng, new + at, 20);
            size += 20 - drop;
        }
        CLEANUP(buffer_free) struct buffer delta = {0};
        delta_write(&delta, (struct rbst_bytes){old, sizeof old}, (struct rbst_bytes){new, size});
        assert_in_range(delta.size, 1, 64);
        struct rbst_bytes hunks = {delta.data, delta.size};
        assert_ok(delta_apply(hunks, (struct rbst_bytes){old, sizeof old}, out, size));
        assert_memory_equal(out, new, size);
        assert_int_equal(delta_apply(hunks, (struct rbst_bytes){old, 100}, out, size),
                         -ERR_DAMAGED);
        assert_int_equal(delta_apply(hunks, (struct rbst_bytes){old, sizeof old}, out, size - 1),
                         -ERR_DAMAGED);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_any_geometry_can_be_filled_to_capacity),
        cmocka_unit_test(test_the_fewest_free_pages_that_are_accepted_are_enough),
        cmocka_unit_test(test_a_geometry_that_cannot_work_names_the_least_journal),
        cmocka_unit_test(test_a_relocation_survives_a_cut_at_every_write),
        cmocka_unit_test(test_an_exchange_survives_a_cut_at_every_write),
        cmocka_unit_test(test_an_exchange_needs_a_thirty_second_of_a_page_for_each_pair),
        cmocka_unit_test(test_a_batch_that_breaks_the_contract_changes_nothing),
        cmocka_unit_test(test_deltaes_are_exact_and_small),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
