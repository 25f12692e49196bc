#include "tests/support/outage.h"

#include "fs/journal/recovery.h"
#include "tests/crash/power.h"
#include "tests/support/unit.h"

enum { CRASHES_IN_A_ROW = 3 };

struct outage {
    struct power power;
    struct power recovery;
    struct medium scratch;
    struct rng rng;
    struct model *models[2]; /* before and after */
    unsigned writes_left;    /* before the recovery is cut */
    unsigned pending;
};

struct surplus {
    const struct model *model;
    struct store *store;
};

static int release_surplus(void *context, const struct ref *ref, uint64_t count)
{
    const struct surplus *surplus = context;
    /* Even the surplus must be whole, or a repair would not know where the rest belongs. */
    AUTO_FREE uint8_t *bytes = pages_alloc(object_pages(ref->length));
    assert_ok(store_get(surplus->store, ref, bytes));
    uint64_t needed = 0;
    for (size_t i = 0; i < surplus->model->count; i++)
        if (ref_equal(&surplus->model->objects[i].ref, ref))
            needed = surplus->model->objects[i].count;
    assert_true(count >= needed);
    return count == needed ? 0 : store_adjust(surplus->store, ref, (int64_t)(needed - count));
}

static const struct model *model_in(const struct outage *outage, struct store *store)
{
    struct store_state state;
    store_state(store, &state);
    const struct model *model = outage->models[ref_equal(&state.root, &outage->models[1]->root)];
    assert_true(ref_equal(&state.root, &model->root));
    model_assert_readable(model, store);
    return model;
}

static bool lacks_root(const struct outage *outage)
{
    CLEANUP(journal_free) struct journal journal = {0};
    assert_ok(journal_init(&journal, &outage->scratch, 1));
    assert_ok(recovery_load(&journal, NULL));
    return !ref_equal(&journal.view.superblock.root, &outage->models[0]->root) &&
           !ref_equal(&journal.view.superblock.root, &outage->models[1]->root);
}

static void cut(struct outage *outage, const struct power *power)
{
    power_cut(power, rng_below(&outage->rng, CUTS), &outage->rng,
              medium_memory(&outage->scratch)->data);
}

static void cut_recovery(void *context)
{
    struct outage *outage = context;
    if (outage->writes_left && --outage->writes_left == 0)
        cut(outage, &outage->recovery);
}

static void cut_commit(void *context)
{
    struct outage *outage = context;
    struct memory_device *memory = medium_memory(&outage->scratch);
    cut(outage, &outage->power);
    outage->pending += lacks_root(outage);
    uint64_t written = memory->pages_written;
    struct store *store = store_opened(&outage->scratch, true);
    const struct model *model = model_in(outage, store);
    store_close(store);
    assert_int_equal(memory->pages_written, written);

    for (uint64_t i = rng_below(&outage->rng, CRASHES_IN_A_ROW + 1); i > 0; i--) {
        power_load(&outage->recovery, memory->data);
        outage->writes_left = 1 + rng_below(&outage->rng, 16);
        store_close(store_opened(&outage->recovery.medium, false));
    }
    store = store_opened(&outage->scratch, false);
    assert_ptr_equal(model_in(outage, store), model);
    assert_ok(store_scan(store, 0, UINT64_MAX, release_surplus, &(struct surplus){model, store}));
    assert_ok(store_freeze(store, &model->root, false));
    assert_ok(store_commit(store));
    assert_ok(store_rest(store));
    store_close(store);
    model_assert_image(model, &outage->scratch, NULL);
}

unsigned outage_commit(struct medium *medium, struct model *model, outage_change *change)
{
    AUTO_FREE struct model *before = model_new(&medium->geometry, 0);
    *before = *model;
    struct outage outage = {
        .scratch = medium_copy(medium), .rng = model->rng, .models = {before, model}};
    power_init(&outage.power, medium);
    power_init(&outage.recovery, medium);
    power_load(&outage.power, medium_memory(medium)->data);
    outage.power.after_write = cut_commit;
    outage.recovery.after_write = cut_recovery;
    outage.power.context = outage.recovery.context = &outage;

    struct store *store = store_opened(&outage.power.medium, false);
    change(model, store);
    assert_false(ref_equal(&model->root, &before->root));
    assert_ok(store_commit(store));
    assert_ok(store_rest(store));
    store_close(store);
    memcpy(medium_memory(medium)->data, outage.power.durable, medium->device->bytes);
    model_assert_image(model, medium, NULL);
    power_free(&outage.power);
    power_free(&outage.recovery);
    medium_free(&outage.scratch);
    return outage.pending;
}
