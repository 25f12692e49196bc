/* The promises of rbst.h about arguments, costs and the store in memory. */
#include "tests/rbst/model.h"

static int setup(void **state)
{
    struct model *model = *state = malloc(sizeof *model);

    model_open(model, (struct rbst){.alpha = 8, .rho = 32}, variants[0], 8000, 3);
    model_fill(model, 2);
    model->probe.counts = (struct probe_counts){0};
    return 0;
}

static int teardown(void **state)
{
    model_check(*state);
    model_close(*state);
    free(*state);
    return 0;
}

static void expect_refusal(struct model *model, struct rbst rbst, int error)
{
    const struct rbst_change change = {model->items[1].entry};
    uint64_t count;

    assert_int_equal(rbst_get(&rbst, &model->tree, change.entry.key, NULL, NULL), error);
    assert_int_equal(rbst_count(&rbst, &model->tree, NULL, NULL, &count), error);
    assert_int_equal(rbst_update(&rbst, &model->tree, &change, 1), error);
    assert_int_equal(rbst_build(&rbst, &model->tree, &change.entry, 1), error);
    assert_int_equal(rbst_clear(&rbst, &model->tree), error);
}

static void bad_parameters_are_refused(void **state)
{
    struct model *model = *state;
    struct rbst_store later = model->probe.store;
    struct rbst bad[8];
    struct rbst_cursor *cursor;

    for (size_t i = 0; i < COUNT(bad); i++)
        bad[i] = model->probe.rbst;
    later.reserved[3] = abort;
    bad[0].alpha = 0;
    bad[1].rho = UINT32_MAX;
    bad[2].ref_size = 0;
    bad[3].ref_size = RBST_REF_MAX + 1;
    bad[4].store = NULL;
    bad[5].flags = 2;
    bad[6].reserved[0] = 1;
    bad[7].store = &later;
    for (size_t i = 0; i < COUNT(bad); i++)
        expect_refusal(model, bad[i], i < 5 ? -EINVAL : -ENOTSUP);
    assert_int_equal(rbst_cursor_open(&model->probe.rbst, &model->tree, NULL, NULL, 2, &cursor),
                     -ENOTSUP);
    assert_null(cursor);
}

static void keys_must_ascend(void **state)
{
    struct model *model = *state;

    for (size_t second = 4; second <= 5; second++) {
        const struct rbst_entry entries[] = {model->items[5].entry, model->items[second].entry};
        const struct rbst_change changes[] = {{entries[0]}, {entries[1]}};

        assert_int_equal(rbst_update(&model->probe.rbst, &model->tree, changes, 2), -EINVAL);
        assert_int_equal(rbst_build(&model->probe.rbst, &model->tree, entries, 2), -EINVAL);
    }
}

static void changes_that_change_nothing_write_nothing(void **state)
{
    struct model *model = *state;

    for (size_t i = 0; i < model->size; i++) {
        model_plan(model, i, !model->items[i].present);
        model->batch[i].entry.value = model->items[i].entry.value;
    }
    assert_int_equal(model_apply(model), 0);
    assert_int_equal(model->probe.counts.saves + model->probe.counts.drops, 0);
    assert_int_equal(model->probe.counts.priorities, 0);
}

static void a_new_value_costs_its_path_and_no_priorities(void **state)
{
    struct model *model = *state;
    struct probe_counts *counts = &model->probe.counts;

    for (size_t i = 0; i < model->size; i += 100) {
        struct item *item = &model->items[i];

        *counts = (struct probe_counts){0};
        assert_int_equal(
            rbst_get(&model->probe.rbst, &model->tree, item->entry.key, expect_item, item), 0);
        uint64_t path = counts->loads;
        model_plan(model, i, false);
        model->batch[0].entry.value = (struct rbst_bytes){(const uint8_t *)"new", 3};
        assert_int_equal(model_apply(model), 0);
        assert_int_equal(counts->loads, 2 * path);
        assert_int_equal(counts->saves, path);
        assert_int_equal(counts->drops, path);
        assert_int_equal(counts->priorities, 0);
    }
}

static void a_batch_reads_each_block_and_ranks_each_key_at_most_once(void **state)
{
    struct model *model = *state;
    uint64_t blocks = probe_blocks(&model->probe);

    for (size_t i = 0; i < model->size; i += 3)
        model_plan(model, i, model->items[i].present);
    uint64_t keys = model->tree.weight + model->batch_size / 2;
    assert_int_equal(model_apply(model), 0);
    assert_in_range(model->probe.counts.loads, blocks / 2, blocks);
    assert_in_range(model->probe.counts.priorities, keys / 2, keys);
}

static void a_copy_outlives_updates_to_the_original(void **state)
{
    struct model *model = *state;
    const struct rbst *rbst = &model->probe.rbst;
    struct rbst_entry entries[4000];
    struct rbst_tree copy;
    uint64_t blocks = probe_blocks(&model->probe);

    for (size_t i = 0; i < COUNT(entries); i++)
        entries[i] = model->items[2 * i].entry;
    assert_int_equal(rbst_build(rbst, &copy, entries, COUNT(entries)), 0);
    assert_memory_equal(&copy, &model->tree, sizeof copy);
    assert_int_equal(probe_blocks(&model->probe), blocks);

    model_plan_random(model, 500, 50);
    assert_int_equal(model_apply(model), 0);
    assert_int_equal(rbst_clear(rbst, &copy), 0);
}

static void priorities_that_are_not_random_are_refused(void **state)
{
    struct model model;

    (void)state;
    model_open(&model, (struct rbst){.alpha = 1}, variants[0], 2 * RBST_DEPTH_MAX, 0);
    model_mask_priorities(&model, 0);
    for (size_t i = 0; i < model.size; i++)
        model_plan(&model, i, false);
    assert_int_equal(model_apply(&model), -EOVERFLOW);
    model_check(&model);
    model_close(&model);
}

static uint64_t favour(void *favourite, struct rbst_bytes key)
{
    return key.data[0] != *(uint8_t *)favourite;
}

static void the_store_in_memory_takes_the_callers_priorities(void **state)
{
    static const uint8_t keys[] = "abc";
    const struct rbst_entry entries[] = {{{keys, 1}}, {{keys + 1, 1}}, {{keys + 2, 1}}};

    (void)state;
    for (size_t i = 0; i < COUNT(entries); i++) {
        struct rbst rbst = {.alpha = 1};
        uint8_t favourite = keys[i];
        struct rbst_tree tree;
        struct rbst_bytes bytes;
        struct rbst_block top;
        void *loan;

        assert_int_equal(rbst_memory_open(&rbst, favour, &favourite, 0, 0), 0);
        assert_int_equal(rbst_build(&rbst, &tree, entries, COUNT(entries)), 0);
        assert_int_equal(rbst.store->load(rbst.context, tree.ref, &bytes, &loan), 0);
        assert_int_equal(rbst_block_parse(&rbst, bytes, &top), 0);
        assert_int_equal(top.entries[0].key.data[0], favourite);
        rbst_block_free(&top);
        rbst_memory_close(&rbst);
    }
}

#define WITH_TREE(test) cmocka_unit_test_setup_teardown(test, setup, teardown)

int main(void)
{
    const struct CMUnitTest tests[] = {
        WITH_TREE(bad_parameters_are_refused),
        WITH_TREE(keys_must_ascend),
        WITH_TREE(changes_that_change_nothing_write_nothing),
        WITH_TREE(a_new_value_costs_its_path_and_no_priorities),
        WITH_TREE(a_batch_reads_each_block_and_ranks_each_key_at_most_once),
        WITH_TREE(a_copy_outlives_updates_to_the_original),
        cmocka_unit_test(priorities_that_are_not_random_are_refused),
        cmocka_unit_test(the_store_in_memory_takes_the_callers_priorities),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
