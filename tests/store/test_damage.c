/* A changed, zeroed, swapped or rolled-back page never gives wrong bytes, and costs only the
 * objects that lay on it. */
#include "fs/format/filler.h"
#include "fs/format/superblock.h"
#include "fs/format/table.h"
#include "tests/support/model.h"
#include "tests/support/unit.h"

#include <errno.h>

enum damage { CHANGED, ZEROED, SWAPPED, ROLLED_BACK, DAMAGES };

struct scene {
    struct medium now;   /* at rest, and nearly full */
    struct medium older; /* earlier in the same history, with records in its journal */
    struct medium work;
    struct model *model;
};

static int scene_new(void **state)
{
    struct scene *scene = *state = malloc(sizeof *scene);
    scene->now = medium_formatted(geometry_tiny(6));
    struct model *model = scene->model = model_new(&scene->now.geometry, 5);
    struct store *store = store_opened(&scene->now, false);
    for (int i = 0; i < 40; i++) {
        assert_ok(model_churn(model, store, 3, scene->now.geometry.capacity));
        /* As in a volume, the old root does not outlive the commit. */
        if (model->count > 1)
            assert_ok(model_adjust(model, store, 0, -(int64_t)model->objects[0].count));
        assert_ok(model_churn(model, store, 3, scene->now.geometry.capacity));
        assert_ok(store_rest(store));
        assert_ok(model_commit(model, store));
        if (i == 35)
            scene->older = medium_copy(&scene->now);
    }
    assert_ok(store_rest(store));
    store_close(store);
    struct model_events events = {0};
    model_assert_image(model, &scene->now, &events);
    assert_true(events.overflows > 0);
    scene->work = medium_copy(&scene->now);
    return 0;
}

static int scene_free(void **state)
{
    struct scene *scene = *state;
    medium_free(&scene->now);
    medium_free(&scene->older);
    medium_free(&scene->work);
    free(scene->model);
    free(scene);
    return 0;
}

static uint8_t *work_page(const struct scene *scene, uint64_t page)
{
    return memory_page(medium_memory(&scene->work), page);
}

static void restore(struct scene *scene)
{
    memcpy(work_page(scene, 0), medium_memory(&scene->now)->data, scene->now.device->bytes);
}

static bool holds_objects(const struct scene *scene, uint64_t page)
{
    return page >= GROUPS_START && page < scene->now.geometry.tables_start;
}

/* Returns how many objects the damage may cost. */
static unsigned inflict(struct scene *scene, enum damage damage, uint64_t page)
{
    const struct memory_device *sound = medium_memory(&scene->now);
    struct rng *rng = &scene->model->rng;
    uint64_t other = 1 + rng_below(rng, scene->now.geometry.pages - 3);
    if (damage == CHANGED)
        work_page(scene, page)[rng_below(rng, 64)] ^= 1 << rng_below(rng, 8);
    else if (damage == ZEROED)
        memset(work_page(scene, page), 0, PAGE_BYTES);
    else if (damage == ROLLED_BACK)
        memcpy(work_page(scene, page), memory_page(medium_memory(&scene->older), page), PAGE_BYTES);
    if (damage != SWAPPED || other == 1)
        return holds_objects(scene, page);
    memcpy(work_page(scene, page), memory_page(sound, other), PAGE_BYTES);
    memcpy(work_page(scene, other), memory_page(sound, page), PAGE_BYTES);
    return holds_objects(scene, page) + holds_objects(scene, other);
}

/* Checks the root and the bytes of every object that can be read. */
static unsigned count_lost(const struct scene *scene, bool read_only)
{
    const struct model *model = scene->model;
    struct store *store = store_opened(&scene->work, read_only);
    struct store_state state;
    store_state(store, &state);
    assert_true(ref_equal(&state.root, &model->root));
    AUTO_FREE uint8_t *got = pages_alloc(model->length_max / PAGE_BYTES);
    AUTO_FREE uint8_t *expected = malloc(model->length_max);
    unsigned lost = 0;
    for (size_t i = 0; i < model->count; i++) {
        int result = store_get(store, &model->objects[i].ref, got);
        model_plaintext(&model->objects[i], expected);
        if (result == 0)
            assert_ok(memcmp(got, expected, model->objects[i].ref.length));
        else
            assert_int_equal(result, -ERR_DAMAGED);
        lost += result != 0;
    }
    store_close(store);
    return lost;
}

static void test_every_page_with_every_damage(void **state)
{
    struct scene *scene = *state;
    for (enum damage damage = CHANGED; damage < DAMAGES; damage++) {
        unsigned total = 0;
        for (uint64_t page = 1; page < scene->now.geometry.pages - 1; page++) {
            restore(scene);
            unsigned allowed = inflict(scene, damage, page);
            unsigned lost = count_lost(scene, page % 2);
            assert_in_range(lost, 0, allowed);
            total += lost;
        }
        assert_true(total > 0);
    }
}

static void test_a_bad_sector_in_a_group_with_no_table_costs_one_object(void **state)
{
    struct scene *scene = *state;
    restore(scene);
    inflict(scene, ZEROED, table_page(&scene->now.geometry, 2, 0));
    medium_memory(&scene->work)->bad_page = group_page(&scene->now.geometry, 2, 0);
    unsigned lost = count_lost(scene, true);
    medium_memory(&scene->work)->bad_page = 0;
    assert_in_range(lost, 0, 1);
}

static void test_losing_every_table_loses_no_object(void **state)
{
    struct scene *scene = *state;
    const struct geometry *geometry = &scene->now.geometry;
    restore(scene);
    for (uint64_t group = 0; group < geometry->groups; group++)
        inflict(scene, ZEROED, table_page(geometry, group, 0));
    assert_int_equal(count_lost(scene, true), 0);

    struct store *store = store_opened(&scene->work, false);
    assert_ok(store_adjust(store, &scene->model->root, 1));
    assert_ok(store_freeze(store, &scene->model->root, false));
    assert_int_equal(store_commit(store), -ERR_NEEDS_REPAIR); /* it has no parser */
    store_close(store);
    assert_int_equal(count_lost(scene, true), 0);
}

static void test_putting_a_damaged_object_again_heals_it(void **state)
{
    struct scene *scene = *state;
    const struct model *model = scene->model;
    restore(scene);
    for (uint64_t page = GROUPS_START; holds_objects(scene, page); page++)
        if (!filler_matches(&scene->work, page, work_page(scene, page)))
            inflict(scene, CHANGED, page);
    assert_true(count_lost(scene, true) > model->count / 2);

    struct store *store = store_opened(&scene->work, false);
    AUTO_FREE uint8_t *plain = malloc(model->length_max);
    for (const struct model_object *at = model->objects; at < model->objects + model->count; at++) {
        struct ref ref;
        model_plaintext(at, plain);
        assert_ok(store_put(store, at->ref.kind, plain, at->ref.length, &ref));
    }
    assert_ok(store_freeze(store, &model->root, false));
    assert_ok(store_commit(store));
    for (size_t i = 0; i < model->count; i++)
        assert_ok(store_adjust(store, &model->objects[i].ref, -1));
    assert_ok(store_freeze(store, &model->root, false));
    assert_ok(store_commit(store));
    assert_ok(store_rest(store));
    store_close(store);
    assert_int_equal(medium_difference(&scene->work, &scene->now), -1);
}

static void test_an_old_journal_is_erased_and_not_replayed(void **state)
{
    struct scene *scene = *state;
    const struct geometry *geometry = &scene->now.geometry;
    restore(scene);
    for (uint64_t i = 0; i < geometry->journal_pages; i++)
        inflict(scene, ROLLED_BACK, geometry->journal_start + i);
    assert_int_equal(medium_difference(&scene->work, &scene->now), geometry->journal_start);
    assert_int_equal(count_lost(scene, false), 0);
    assert_int_equal(medium_difference(&scene->work, &scene->now), -1);
}

static void test_losing_both_superblocks_is_named(void **state)
{
    struct scene *scene = *state;
    restore(scene);
    for (unsigned copy = 0; copy < SUPERBLOCK_COPIES; copy++)
        inflict(scene, CHANGED, superblock_page(&scene->now.geometry, copy));
    struct store *store;
    struct cause cause;
    assert_int_equal(store_open(&scene->work, &(struct store_options){0}, &store, &cause),
                     -ERR_DAMAGED);
    assert_string_equal(cause.text, "both copies of the superblock are damaged");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_every_page_with_every_damage),
        cmocka_unit_test(test_a_bad_sector_in_a_group_with_no_table_costs_one_object),
        cmocka_unit_test(test_losing_every_table_loses_no_object),
        cmocka_unit_test(test_putting_a_damaged_object_again_heals_it),
        cmocka_unit_test(test_an_old_journal_is_erased_and_not_replayed),
        cmocka_unit_test(test_losing_both_superblocks_is_named),
    };
    return cmocka_run_group_tests(tests, scene_new, scene_free);
}
