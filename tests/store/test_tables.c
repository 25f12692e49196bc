/* A table or a page of the table tree that is damaged, unreadable or put back from an earlier time
 * neither fails a commit nor costs an object. Nor does a bad sector, or an old journal. Each test
 * runs in both formats. */
#include "fs/format/filler.h"
#include "fs/format/table.h"
#include "tests/support/model.h"
#include "tests/support/unit.h"

#include <errno.h>

/* The root lists each use of an object of the model, and those refer to nothing. */
static int list_references(const struct geometry *geometry, enum object_kind kind,
                           struct rbst_bytes bytes, ref_vector *refs)
{
    (void)geometry;
    struct reader reader = {bytes.data, bytes.size};
    if (kind != OBJECT_ROOT || bytes.size < REF_SIZE || bytes_trim(bytes.data, REF_SIZE))
        return 0;
    for (read_ref(&reader); reader.left;)
        TRY(vector_push(refs, read_ref(&reader)));
    return 0;
}

static int commit_as(const struct model *model, struct store *store, bool loose)
{
    CLEANUP(buffer_free) struct buffer list = {0};
    write_ref(&list, &(struct ref){0});
    for (size_t i = 0; i < model->count; i++)
        for (uint64_t use = 0; use < model->objects[i].count; use++)
            write_ref(&list, &model->objects[i].ref);
    struct store_state state;
    store_state(store, &state);
    struct ref root;
    TRY(store_put(store, OBJECT_ROOT, list.data, list.size, &root));
    if (!ref_is_null(&state.root))
        TRY(store_adjust(store, &state.root, -1));
    TRY(store_freeze(store, &root, loose));
    return store_commit(store);
}

static int commit_with_root(const struct model *model, struct store *store)
{
    return commit_as(model, store, false);
}

/* With so little memory, a recount takes a walk for each group or two. */
enum { AMPLE = 0, SCANT = 1000 };

static struct store *store_with(const struct medium *medium, size_t memory)
{
    struct store *store = NULL;
    struct store_options options = {.table_cache = memory, .parse = list_references};
    assert_ok(store_open(medium, &options, &store, NULL));
    return store;
}

static void work(const struct medium *medium, struct model *model, size_t memory)
{
    CLEANUP(store_close_at) struct store *store = store_with(medium, memory);
    for (int i = 0; i < 3; i++) {
        assert_ok(model_churn(model, store, 25, medium->geometry.capacity * 2 / 3));
        assert_ok(commit_with_root(model, store));
    }
    assert_ok(store_rest(store));
}

struct scene {
    struct medium older;
    struct medium now;
    struct model *model;
};

static struct scene scene_new(void **state, uint64_t seed)
{
    struct scene scene = {.now = medium_formatted(geometry_tiny_in(*(uint32_t *)*state, 10))};
    scene.model = model_new(&scene.now.geometry, seed);
    work(&scene.now, scene.model, AMPLE);
    scene.older = medium_copy(&scene.now);
    work(&scene.now, scene.model, AMPLE);
    return scene;
}

static void scene_free(struct scene *scene)
{
    medium_free(&scene->older);
    medium_free(&scene->now);
    free(scene->model);
}

static uint8_t *table_of(const struct medium *medium, uint64_t group)
{
    return memory_page(medium_memory(medium), table_page(&medium->geometry, group, 0));
}

enum harm { ZEROED, ROLLED_BACK, UNREADABLE, HARMS };

static void inflict(const struct scene *scene, const struct medium *medium, enum harm harm,
                    uint64_t page)
{
    uint8_t *data = memory_page(medium_memory(medium), page);
    if (harm == ZEROED)
        memset(data, 0, PAGE_BYTES);
    else if (harm == ROLLED_BACK)
        memcpy(data, memory_page(medium_memory(&scene->older), page), PAGE_BYTES);
    else
        medium_memory(medium)->bad_page = page;
}

/* The same work must leave a harmed copy of the scene with the bytes of one that is sound. */
static void assert_mended(const struct scene *scene, const struct medium *harmed, size_t memory)
{
    CLEANUP(medium_free) struct medium sound = medium_copy(&scene->now);
    AUTO_FREE struct model *model = malloc(sizeof *model);
    const struct medium *media[] = {&sound, harmed};
    for (int i = 0; i < 2; i++) {
        *model = *scene->model;
        work(media[i], model, memory);
        work(media[i], model, memory);
    }
    assert_int_equal(medium_difference(&sound, harmed), -1);
}

static void test_a_harmed_table_or_tree_page_is_mended(void **state)
{
    for (unsigned seed = 0; seed < test_scaled(1); seed++) {
        CLEANUP(scene_free) struct scene scene = scene_new(state, seed);
        const struct geometry *geometry = &scene.now.geometry;
        for (enum harm harm = ZEROED; harm < HARMS; harm++) {
            for (uint64_t page = geometry->tables_start; page < geometry->journal_start; page++) {
                CLEANUP(medium_free) struct medium harmed = medium_copy(&scene.now);
                inflict(&scene, &harmed, harm, page);
                assert_mended(&scene, &harmed, page % 2 ? SCANT : AMPLE);
            }
        }
    }
}

/* As when a disk loses a whole checkpoint, but for the superblocks. */
static void test_a_table_may_be_old_together_with_the_tree(void **state)
{
    CLEANUP(scene_free) struct scene scene = scene_new(state, 13);
    const struct geometry *geometry = &scene.now.geometry;
    for (uint64_t group = 0; group < geometry->groups; group++) {
        CLEANUP(medium_free) struct medium harmed = medium_copy(&scene.now);
        inflict(&scene, &harmed, ROLLED_BACK, table_page(geometry, group, 0));
        inflict(&scene, &harmed, group % 2 ? ZEROED : ROLLED_BACK, geometry->tree_start);
        assert_mended(&scene, &harmed, SCANT);
    }
}

static void test_every_table_may_be_lost_or_old_at_once(void **state)
{
    for (unsigned seed = 0; seed < test_scaled(6); seed++) {
        CLEANUP(scene_free) struct scene scene = scene_new(state, seed);
        CLEANUP(medium_free) struct medium harmed = medium_copy(&scene.now);
        for (uint64_t group = 0; group < harmed.geometry.groups; group++)
            inflict(&scene, &harmed, group % 2, table_page(&harmed.geometry, group, 0));
        assert_mended(&scene, &harmed, seed % 2 ? SCANT : AMPLE);
    }
}

static void test_an_old_count_does_not_erase_a_shared_object(void **state)
{
    CLEANUP(scene_free) struct scene scene = scene_new(state, 8);
    CLEANUP(medium_free) struct medium before = medium_copy(&scene.now);
    for (int change = 1; change >= -1; change -= 2) {
        CLEANUP(store_close_at) struct store *store = store_with(&scene.now, AMPLE);
        for (size_t i = 0; i < scene.model->count; i++)
            assert_ok(model_adjust(scene.model, store, i, change));
        assert_ok(commit_with_root(scene.model, store));
        assert_ok(store_rest(store));
        if (change > 0)
            memcpy(table_of(&scene.now, 0), table_of(&before, 0),
                   before.geometry.groups * PAGE_BYTES);
    }
    assert_int_equal(medium_difference(&before, &scene.now), -1);
}

/* Commits an object that the root does not reach, and so leaves the store loose. */
static struct ref commit_surplus(const struct scene *scene, struct store *store)
{
    struct ref surplus;
    assert_ok(store_put(store, OBJECT_DATA, (const uint8_t *)"surplus", 7, &surplus));
    assert_ok(commit_as(scene->model, store, true));
    assert_ok(store_rest(store));
    return surplus;
}

/* The disk loses a table while the store is open, and the cache does not have it. */
static void test_a_table_is_derived_beside_objects_that_are_held(void **state)
{
    for (int held = 0; held < 2; held++) {
        CLEANUP(scene_free) struct scene scene = scene_new(state, 14);
        CLEANUP(store_close_at) struct store *store = store_with(&scene.now, 1);
        struct ref surplus = commit_surplus(&scene, store);
        memset(table_of(&scene.now, object_home(&scene.now.geometry, &surplus)), 0, PAGE_BYTES);

        for (size_t i = 0; i < scene.model->count; i++)
            assert_ok(model_adjust(scene.model, store, i, 1));
        assert_ok(held ? store_amend_hold(store, &surplus) : 0);
        assert_int_equal(commit_as(scene.model, store, true), held ? 0 : -ERR_NEEDS_REPAIR);
        model_assert_readable(scene.model, store);
    }
}

/* The batch is split, so some of it is committed before each lost table is met. */
static void test_a_table_is_derived_in_the_midst_of_a_split_commit(void **state)
{
    struct geometry geometry = geometry_tiny_in(*(uint32_t *)*state, 300);
    CLEANUP(medium_free) struct medium sound = medium_formatted(geometry);
    AUTO_FREE struct model *before = model_new(&geometry, 15);
    CLEANUP(store_close_at) struct store *first = store_with(&sound, AMPLE);
    while (before->count < 400)
        assert_ok(model_put(before, first, 100));
    assert_ok(commit_with_root(before, first));
    assert_ok(store_rest(first));

    CLEANUP(medium_free) struct medium harmed = medium_copy(&sound);
    AUTO_FREE struct model *model = malloc(sizeof *model);
    const struct medium *media[] = {&sound, &harmed};
    for (int i = 0; i < 2; i++) {
        *model = *before;
        CLEANUP(store_close_at) struct store *store = store_with(media[i], 20000);
        assert_ok(store_trust(store));
        while (model->count > 50)
            assert_ok(model_adjust(model, store, 0, -1));
        while (model->count < 750)
            assert_ok(model_put(model, store, 9000));
        for (size_t lost = 0; i && lost < 8; lost++)
            memset(table_of(&harmed, object_home(&geometry, &before->objects[399 - lost].ref)), 0,
                   PAGE_BYTES);
        uint64_t flushes = medium_memory(media[i])->flushes;
        assert_ok(commit_with_root(model, store));
        assert_true(medium_memory(media[i])->flushes > flushes + 6);
        assert_ok(store_rest(store));
    }
    assert_int_equal(medium_difference(&sound, &harmed), -1);
}

/* A crash has left objects that nothing names, so no recount can give their table. */
static void test_a_second_fault_stops_writing_and_changes_nothing(void **state)
{
    for (enum harm harm = ZEROED; harm < HARMS; harm++) {
        CLEANUP(scene_free) struct scene scene = scene_new(state, 16);
        struct store *store = store_with(&scene.now, AMPLE);
        struct ref surplus = commit_surplus(&scene, store);
        store_close(store);
        const struct geometry *geometry = &scene.now.geometry;
        inflict(&scene, &scene.now, harm, table_page(geometry, object_home(geometry, &surplus), 0));
        CLEANUP(medium_free) struct medium before = medium_copy(&scene.now);

        store = store_with(&scene.now, AMPLE);
        for (size_t i = 0; i < scene.model->count; i++)
            assert_ok(model_adjust(scene.model, store, i, 1));
        assert_int_equal(commit_with_root(scene.model, store), -ERR_NEEDS_REPAIR);
        assert_int_equal(store_rest(store), -ERR_NEEDS_REPAIR);
        model_assert_readable(scene.model, store);
        store_close(store);
        assert_int_equal(medium_difference(&before, &scene.now), -1);
    }
}

static void test_a_loose_store_with_sound_tables_is_trusted(void **state)
{
    CLEANUP(scene_free) struct scene scene = scene_new(state, 17);
    struct store *store = store_with(&scene.now, AMPLE);
    commit_surplus(&scene, store);
    store_close(store);
    store = store_with(&scene.now, SCANT);
    assert_ok(store_trust(store));
    store_close(store);
}

/* The totals do not count the uses of data, so only the walk shows this. */
static void test_a_loose_store_does_not_trust_an_old_count(void **state)
{
    CLEANUP(scene_free) struct scene scene = scene_new(state, 18);
    CLEANUP(store_close_at) struct store *store = store_with(&scene.now, AMPLE);
    size_t index = 0;
    while (scene.model->objects[index].ref.kind != OBJECT_DATA)
        index++;
    struct ref shared = scene.model->objects[index].ref;
    commit_surplus(&scene, store);
    CLEANUP(medium_free) struct medium before = medium_copy(&scene.now);
    assert_ok(model_adjust(scene.model, store, index, 1));
    assert_ok(commit_as(scene.model, store, true));
    assert_ok(store_rest(store));
    uint64_t home = object_home(&scene.now.geometry, &shared);
    assert_memory_not_equal(table_of(&scene.now, home), table_of(&before, home), PAGE_BYTES);
    memcpy(table_of(&scene.now, home), table_of(&before, home), PAGE_BYTES);

    CLEANUP(store_close_at) struct store *later = store_with(&scene.now, SCANT);
    assert_ok(model_adjust(scene.model, later, index, -1));
    int result = commit_as(scene.model, later, true);
    assert_true(result == 0 || result == -ERR_NEEDS_REPAIR);
    model_assert_readable(scene.model, later);
}

static void test_a_bad_sector_costs_only_its_object(void **state)
{
    CLEANUP(scene_free) struct scene scene = scene_new(state, 9);
    AUTO_FREE struct model *model = malloc(sizeof *model);
    AUTO_FREE uint8_t *out = pages_alloc(scene.now.geometry.object_pages_max);
    for (uint64_t page = GROUPS_START; page < scene.now.geometry.tables_start; page += 3) {
        CLEANUP(medium_free) struct medium harmed = medium_copy(&scene.now);
        medium_memory(&harmed)->bad_page = page;
        *model = *scene.model;
        work(&harmed, model, AMPLE);
        CLEANUP(store_close_at) struct store *store = store_opened(&harmed, true);
        unsigned lost = 0;
        for (size_t i = 0; i < model->count; i++)
            lost += store_get(store, &model->objects[i].ref, out) != 0;
        assert_in_range(lost, 0, 1);
    }
}

static void test_an_old_journal_on_the_state_that_it_followed_is_erased(void **state)
{
    CLEANUP(scene_free) struct scene scene = scene_new(state, 10);
    CLEANUP(medium_free) struct medium sound = medium_copy(&scene.now);
    CLEANUP(medium_free) struct medium later = medium_copy(&scene.now);
    struct store *store = store_opened(&later, false);
    assert_ok(model_adjust(scene.model, store, 0, -(int64_t)scene.model->objects[0].count));
    for (int i = 0; i < 18; i++)
        assert_ok(model_put(scene.model, store, 100));
    assert_ok(commit_with_root(scene.model, store));
    store_close(store);

    const struct geometry *geometry = &sound.geometry;
    memcpy(memory_page(medium_memory(&scene.now), geometry->journal_start),
           memory_page(medium_memory(&later), geometry->journal_start),
           (size_t)geometry->journal_pages * PAGE_BYTES);
    assert_int_equal(medium_difference(&scene.now, &sound), geometry->journal_start);
    store_close(store_opened(&scene.now, false));
    assert_int_equal(medium_difference(&scene.now, &sound), -1);
}

int main(void)
{
    int failures = 0;
    for (uint32_t format = FORMAT_1; format <= FORMAT_LATEST; format++) {
        const struct CMUnitTest tests[] = {
            cmocka_unit_test_prestate(test_a_harmed_table_or_tree_page_is_mended, &format),
            cmocka_unit_test_prestate(test_a_table_may_be_old_together_with_the_tree, &format),
            cmocka_unit_test_prestate(test_every_table_may_be_lost_or_old_at_once, &format),
            cmocka_unit_test_prestate(test_an_old_count_does_not_erase_a_shared_object, &format),
            cmocka_unit_test_prestate(test_a_table_is_derived_beside_objects_that_are_held,
                                      &format),
            cmocka_unit_test_prestate(test_a_table_is_derived_in_the_midst_of_a_split_commit,
                                      &format),
            cmocka_unit_test_prestate(test_a_second_fault_stops_writing_and_changes_nothing,
                                      &format),
            cmocka_unit_test_prestate(test_a_loose_store_with_sound_tables_is_trusted, &format),
            cmocka_unit_test_prestate(test_a_loose_store_does_not_trust_an_old_count, &format),
            cmocka_unit_test_prestate(test_a_bad_sector_costs_only_its_object, &format),
            cmocka_unit_test_prestate(test_an_old_journal_on_the_state_that_it_followed_is_erased,
                                      &format),
        };
        failures += cmocka_run_group_tests(tests, NULL, NULL);
    }
    return failures;
}
