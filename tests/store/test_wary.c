/* A store that is too large to derive its tables still mends what is written again, and tells of
 * every change that it skips. */
#include "fs/format/table.h"
#include "fs/util/cleanup.h"
#include "tests/support/model.h"
#include "tests/support/unit.h"

#include <errno.h>

enum { OBJECTS = 12, USES = 2 };

static int refuse_references(const struct geometry *geometry, enum object_kind kind,
                             struct rbst_bytes bytes, struct buffer *refs)
{
    (void)geometry, (void)kind, (void)bytes, (void)refs;
    return -E2BIG;
}

/* A root, and chunks of one to three pages. */
struct scene {
    struct medium medium;
    struct model *model;
    struct store *store;
};

static struct scene scene_new(void)
{
    struct scene scene = {medium_formatted(geometry_tiny(6))};
    scene.model = model_new(&scene.medium.geometry, 1);
    CLEANUP(store_close_at) struct store *store = store_opened(&scene.medium, false);
    for (uint32_t i = 0; i <= OBJECTS; i++) {
        struct ref ref = {.length = (1 + i % 3) * PAGE_BYTES,
                          .kind = i ? OBJECT_DATA : OBJECT_ROOT};
        assert_ok(model_put_object(scene.model, store, (struct model_object){ref, i, 1}));
        if (i)
            assert_ok(model_adjust(scene.model, store, i, USES - 1));
    }
    assert_ok(model_commit(scene.model, store));
    assert_ok(store_rest(store));
    return scene;
}

static void scene_free(struct scene *scene)
{
    store_close(scene->store);
    medium_free(&scene->medium);
    free(scene->model);
}

static void scene_open(struct scene *scene)
{
    store_close(TAKE(scene->store));
    struct store_options options = {.references = refuse_references};
    assert_ok(store_open(&scene->medium, &options, &scene->store, NULL));
}

/* Returns whether the store ends loose. */
static bool scene_commit(const struct scene *scene, bool loose)
{
    assert_ok(store_freeze(scene->store, &scene->model->root, loose));
    assert_ok(store_commit(scene->store));
    assert_ok(store_rest(scene->store));
    struct store_state state;
    store_state(scene->store, &state);
    return state.loose;
}

static uint8_t *page_at(const struct scene *scene, uint64_t page)
{
    return memory_page(medium_memory(&scene->medium), page);
}

static uint64_t first_page_of(const struct scene *scene, size_t index)
{
    const struct model_object *object = &scene->model->objects[index];
    AUTO_FREE uint8_t *text = pages_alloc(object_pages(object->ref.length));
    model_plaintext(object, text);
    object_seal(scene->medium.keys, object->ref.kind, text, object->ref.length, text);
    uint64_t page = GROUPS_START;
    while (memcmp(page_at(scene, page), text, PAGE_BYTES) != 0)
        assert_true(++page < scene->medium.geometry.tables_start);
    return page;
}

static void lose_table_over(const struct scene *scene, uint64_t page)
{
    const struct geometry *geometry = &scene->medium.geometry;
    uint64_t group = (page - GROUPS_START) / geometry->group_pages;
    memset(page_at(scene, table_page(geometry, group, 0)), 0, PAGE_BYTES);
}

/* Puts an object's bytes, and releases it so often. */
static void write_again(const struct scene *scene, size_t index, int64_t releases)
{
    const struct model_object *object = &scene->model->objects[index];
    AUTO_FREE uint8_t *plain = malloc(object->ref.length);
    model_plaintext(object, plain);
    struct ref ref;
    assert_ok(store_put(scene->store, OBJECT_DATA, plain, object->ref.length, &ref));
    assert_ok(store_adjust(scene->store, &ref, -releases));
}

static void test_a_page_that_is_plainly_damaged_is_mended_in_place(void **state)
{
    (void)state;
    for (unsigned way = 0; way < 6; way++) {
        CLEANUP(scene_free) struct scene scene = scene_new();
        for (size_t i = 1; i <= OBJECTS; i++) {
            uint64_t page = first_page_of(&scene, i);
            if (way / 2 == 0)
                *page_at(&scene, page) ^= 1;
            else if (way / 2 == 1)
                memset(page_at(&scene, page), 0, PAGE_BYTES);
            else
                medium_memory(&scene.medium)->bad_page = page;
            scene_open(&scene);
            write_again(&scene, i, way % 2);
            scene.model->objects[i].count += 1 - way % 2;
            assert_false(scene_commit(&scene, false));
            model_assert_image(scene.model, &scene.medium, NULL);
        }
    }
}

/* Such a page could be another object's, under an old table. */
static void test_an_object_under_foreign_bytes_is_stored_afresh(void **state)
{
    (void)state;
    for (int64_t releases = 0; releases <= USES; releases++) {
        for (size_t i = 1; i <= OBJECTS; i++) {
            CLEANUP(scene_free) struct scene scene = scene_new();
            uint64_t page = first_page_of(&scene, i);
            memset(page_at(&scene, page), 'x', PAGE_BYTES);
            scene_open(&scene);
            write_again(&scene, i, releases);
            assert_true(scene_commit(&scene, false));
            assert_int_equal(*page_at(&scene, page), 'x');
            model_assert_readable(scene.model, scene.store);

            /* One use is left. */
            assert_ok(store_adjust(scene.store, &scene.model->objects[i].ref, releases - USES));
            scene_commit(&scene, false);
            scene_open(&scene);
            model_assert_readable(scene.model, scene.store);
        }
    }
}

static void test_a_damaged_object_whose_table_is_lost_is_stored_afresh(void **state)
{
    (void)state;
    for (size_t i = 1; i <= OBJECTS; i++) {
        CLEANUP(scene_free) struct scene scene = scene_new();
        uint64_t page = first_page_of(&scene, i);
        *page_at(&scene, page) ^= 1;
        lose_table_over(&scene, page);
        scene_open(&scene);
        write_again(&scene, i, 1);
        scene_commit(&scene, false);
        scene_open(&scene);
        model_assert_readable(scene.model, scene.store);
    }
}

/* The new copy's count knows nothing of the older uses, which later mounts release one by one. */
static void test_an_object_that_is_stored_afresh_outlives_its_older_uses(void **state)
{
    (void)state;
    for (int64_t releases = 0; releases < USES; releases++) {
        for (size_t i = 1; i <= OBJECTS; i++) {
            CLEANUP(scene_free) struct scene scene = scene_new();
            uint64_t page = first_page_of(&scene, i);
            *page_at(&scene, page) ^= 1;
            lose_table_over(&scene, page);
            scene_open(&scene);
            write_again(&scene, i, releases);
            scene_commit(&scene, false);
            for (int64_t older = USES - releases; older > 0; older--) {
                scene_open(&scene);
                assert_ok(store_adjust(scene.store, &scene.model->objects[i].ref, -1));
                assert_true(scene_commit(&scene, false));
                model_assert_readable(scene.model, scene.store);
            }
        }
    }
}

static void test_a_shut_group_keeps_only_what_could_have_been_in_it(void **state)
{
    (void)state;
    CLEANUP(scene_free) struct scene scene = scene_new();
    uint64_t page = first_page_of(&scene, 1);
    lose_table_over(&scene, page);
    scene_open(&scene);
    for (size_t i = 1; i <= OBJECTS; i++)
        assert_ok(store_adjust(scene.store, &scene.model->objects[i].ref, -USES));
    assert_true(scene_commit(&scene, false));

    const struct geometry *geometry = &scene.medium.geometry;
    AUTO_FREE uint8_t *out = pages_alloc(geometry->object_pages_max);
    for (size_t i = 1; i <= OBJECTS; i++) {
        const struct ref *ref = &scene.model->objects[i].ref;
        bool kept = object_home(geometry, ref) == (page - GROUPS_START) / geometry->group_pages;
        assert_int_equal(store_get(scene.store, ref, out), kept ? 0 : -EBADMSG);
    }
}

static void test_a_store_with_a_shut_group_stays_loose(void **state)
{
    (void)state;
    CLEANUP(scene_free) struct scene scene = scene_new();
    lose_table_over(&scene, first_page_of(&scene, 1));
    scene_open(&scene);
    assert_ok(store_adjust(scene.store, &scene.model->objects[1].ref, -USES));
    assert_true(scene_commit(&scene, true));
    for (int i = 0; i < 2; i++)
        assert_true(scene_commit(&scene, false));
}

/* An old table can have a count that is too low for a release. */
static void test_a_commit_that_is_loose_anyway_hides_no_skipped_change(void **state)
{
    (void)state;
    CLEANUP(scene_free) struct scene scene = scene_new();
    scene_open(&scene);
    struct store_state after;
    for (int i = 0; i < 3; i++) {
        if (i == 1)
            assert_ok(store_adjust(scene.store, &scene.model->objects[1].ref, -USES - 1));
        assert_true(scene_commit(&scene, true));
        store_state(scene.store, &after);
        assert_int_equal(after.inexact, i == 1);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_a_page_that_is_plainly_damaged_is_mended_in_place),
        cmocka_unit_test(test_an_object_under_foreign_bytes_is_stored_afresh),
        cmocka_unit_test(test_a_damaged_object_whose_table_is_lost_is_stored_afresh),
        cmocka_unit_test(test_an_object_that_is_stored_afresh_outlives_its_older_uses),
        cmocka_unit_test(test_a_shut_group_keeps_only_what_could_have_been_in_it),
        cmocka_unit_test(test_a_store_with_a_shut_group_stays_loose),
        cmocka_unit_test(test_a_commit_that_is_loose_anyway_hides_no_skipped_change),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
