/*
 * Every tree of up to 7 keys is the one that the definition gives.
 *
 * A shape depends only on how the order of the priorities relates to that of the keys. From each
 * such order, every key is removed and inserted again. A tree has no history, so one step from
 * every state covers every history that stays within that many keys.
 */
#include "tests/rbst/model.h"

enum { KEYS_MAX = 7, ALPHA_MAX = 3, RHO_MAX = 2 };

/* The context is the probe, with which a model starts. */
static uint64_t chosen_priority(void *context, struct rbst_bytes key)
{
    const struct item *item = ((const struct model *)context)->items;

    while (rbst_compare(item->entry.key, key) != 0)
        item++;
    return item->priority;
}

static void step(struct model *model, size_t index, bool remove)
{
    model_plan(model, index, remove);
    assert_int_equal(model_apply(model), 0);
    model_check(model);
}

static void try_each_step(struct model *model)
{
    model_fill(model, 1);
    model_check(model);
    for (size_t i = 0; i < model->size; i++) {
        step(model, i, true);
        step(model, i, false);
    }
    assert_int_equal(rbst_clear(&model->probe.rbst, &model->tree), 0);
}

static void swap_priorities(struct item *a, struct item *b)
{
    uint64_t priority = a->priority;

    a->priority = b->priority;
    b->priority = priority;
}

/* Deals the priorities of the items from `first` on in every way, and returns how many that is. */
static size_t try_each_order(struct model *model, size_t first)
{
    size_t orders = 0;

    if (first == model->size) {
        try_each_step(model);
        return 1;
    }
    for (size_t i = first; i < model->size; i++) {
        swap_priorities(&model->items[first], &model->items[i]);
        orders += try_each_order(model, first + 1);
        swap_priorities(&model->items[first], &model->items[i]);
    }
    return orders;
}

static void try_each_size(struct rbst shape, struct variant variant)
{
    for (size_t keys = 1, orders = 1; keys <= KEYS_MAX; orders *= ++keys) {
        struct model model;

        model_open(&model, shape, variant, keys, keys);
        model.probe.store.priority = chosen_priority;
        for (size_t i = 0; i < keys; i++)
            model.items[i].priority = i;
        assert_int_equal(try_each_order(&model, 0), orders);
        model_close(&model);
    }
}

/* RBSTFS_TEST_SCALE asks for the variants that the filesystem does not use, too. */
static void every_order_of_priorities_matches_the_definition(void **state)
{
    (void)state;
    for (size_t i = 0; i < (getenv("RBSTFS_TEST_SCALE") ? COUNT(variants) : 1); i++)
        for (uint32_t alpha = 1; alpha <= ALPHA_MAX; alpha++)
            for (uint32_t rho = 0; rho <= RHO_MAX; rho++)
                try_each_size((struct rbst){.alpha = alpha, .rho = rho}, variants[i]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_order_of_priorities_matches_the_definition),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
