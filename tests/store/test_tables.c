/* A table that is damaged, unreadable or put back from an earlier time neither fails a commit nor
 * costs an object. Nor does a page that the device cannot read, or an old journal. */
#include "fs/format/filler.h"
#include "fs/format/table.h"
#include "tests/support/model.h"
#include "tests/support/unit.h"

#include <errno.h>

/* The root lists each use of an object of the model, and those refer to nothing. */
static int list_references(const struct geometry *geometry, enum object_kind kind,
                           struct rbst_bytes bytes, struct buffer *refs)
{
    (void)geometry;
    struct reader reader = {bytes.data, bytes.size};
    if (kind != OBJECT_ROOT || bytes.size < REF_SIZE || bytes_trim(bytes.data, REF_SIZE))
        return 0;
    for (read_ref(&reader); reader.left;) {
        struct ref ref = read_ref(&reader);
        write_bytes(refs, &ref, sizeof ref);
    }
    return write_end(refs);
}

/* Stands for a store that is too large to walk. */
static int refuse_references(const struct geometry *geometry, enum object_kind kind,
                             struct rbst_bytes bytes, struct buffer *refs)
{
    (void)geometry, (void)kind, (void)bytes, (void)refs;
    return -E2BIG;
}

static int commit_with_root(const struct model *model, struct store *store)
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
    TRY(store_freeze(store, &root, state.loose));
    return store_commit(store);
}

static struct store *store_with(const struct medium *medium, store_references *references)
{
    struct store *store = NULL;
    assert_ok(store_open(medium, &(struct store_options){.references = references}, &store, NULL));
    return store;
}

static void work(const struct medium *medium, struct model *model, store_references *references)
{
    CLEANUP(store_close_at) struct store *store = store_with(medium, references);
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

static struct scene scene_new(uint64_t seed)
{
    struct scene scene = {.now = medium_formatted(geometry_tiny(10))};
    scene.model = model_new(&scene.now.geometry, seed);
    work(&scene.now, scene.model, NULL);
    scene.older = medium_copy(&scene.now);
    work(&scene.now, scene.model, NULL);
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

/* Works on a copy of the scene in which one table is harmed, for two mounts. Returns whether it
 * ends with the bytes of a copy that was not. */
static bool work_with_harm(const struct scene *scene, enum harm harm, uint64_t group,
                           store_references *references)
{
    CLEANUP(medium_free) struct medium sound = medium_copy(&scene->now);
    CLEANUP(medium_free) struct medium harmed = medium_copy(&scene->now);
    if (harm == ZEROED)
        memset(table_of(&harmed, group), 0, PAGE_BYTES);
    else if (harm == ROLLED_BACK)
        memcpy(table_of(&harmed, group), table_of(&scene->older, group), PAGE_BYTES);
    else
        medium_memory(&harmed)->bad_page = table_page(&harmed.geometry, group, 0);

    AUTO_FREE struct model *model = malloc(sizeof *model);
    const struct medium *media[] = {&sound, &harmed};
    for (int i = 0; i < 2; i++) {
        *model = *scene->model;
        work(media[i], model, references);
        work(media[i], model, references);
    }
    CLEANUP(store_close_at) struct store *store = store_opened(&harmed, true);
    model_assert_readable(model, store);
    return medium_difference(&sound, &harmed) == -1;
}

static void test_a_harmed_table_is_mended(void **state)
{
    (void)state;
    for (unsigned seed = 0; seed < test_scaled(1); seed++) {
        CLEANUP(scene_free) struct scene scene = scene_new(seed);
        for (enum harm harm = ZEROED; harm < HARMS; harm++)
            for (uint64_t group = 0; group < scene.now.geometry.groups; group++)
                assert_true(work_with_harm(&scene, harm, group, list_references));
    }
}

static void test_a_wary_store_goes_round_a_harmed_table(void **state)
{
    (void)state;
    for (unsigned seed = 0; seed < test_scaled(2); seed++) {
        CLEANUP(scene_free) struct scene scene = scene_new(seed);
        /* Only a walk can show a count that is too low, so no object here has a second use. */
        scene.model->single_uses = true;
        struct store *store = store_with(&scene.now, NULL);
        for (size_t i = 0; i < scene.model->count; i++)
            assert_ok(
                model_adjust(scene.model, store, i, 1 - (int64_t)scene.model->objects[i].count));
        assert_ok(commit_with_root(scene.model, store));
        assert_ok(store_rest(store));
        store_close(store);
        for (enum harm harm = ZEROED; harm < HARMS; harm++)
            for (uint64_t group = 0; group < scene.now.geometry.groups; group++)
                work_with_harm(&scene, harm, group, refuse_references);
    }
}

static void test_every_table_may_be_lost_or_old_at_once(void **state)
{
    (void)state;
    CLEANUP(scene_free) struct scene scene = scene_new(7);
    CLEANUP(medium_free) struct medium harmed = medium_copy(&scene.now);
    for (uint64_t group = 0; group < harmed.geometry.groups; group++) {
        memcpy(table_of(&harmed, group), table_of(&scene.older, group), PAGE_BYTES);
        table_of(&harmed, group)[0] ^= group % 2;
    }
    AUTO_FREE struct model *model = malloc(sizeof *model);
    *model = *scene.model;
    work(&harmed, model, list_references);
    work(&scene.now, scene.model, list_references);
    assert_int_equal(medium_difference(&harmed, &scene.now), -1);
}

static void test_an_old_count_does_not_erase_a_shared_object(void **state)
{
    (void)state;
    CLEANUP(scene_free) struct scene scene = scene_new(8);
    CLEANUP(medium_free) struct medium before = medium_copy(&scene.now);
    for (int change = 1; change >= -1; change -= 2) {
        CLEANUP(store_close_at) struct store *store = store_with(&scene.now, list_references);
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

/* An old table lists objects that have gone, on pages that others have taken since. */
static void test_putting_what_an_old_table_lists_overwrites_nothing(void **state)
{
    (void)state;
    struct medium medium = medium_formatted(geometry_tiny(10));
    CLEANUP(scene_free)
    struct scene scene = {.now = medium, .model = model_new(&medium.geometry, 11)};
    scene.model->single_uses = true;
    work(&scene.now, scene.model, NULL);
    scene.older = medium_copy(&scene.now);
    AUTO_FREE struct model *old = memcpy(malloc(sizeof *old), scene.model, sizeof *old);
    work(&scene.now, scene.model, NULL);

    AUTO_FREE uint8_t *plain = pages_alloc(medium.geometry.object_pages_max);
    for (size_t i = 0; i < 2 * old->count; i++) {
        const struct model_object *gone = &old->objects[i / 2];
        CLEANUP(medium_free) struct medium harmed = medium_copy(&scene.now);
        uint64_t group = object_home(&medium.geometry, &gone->ref);
        memcpy(table_of(&harmed, group), table_of(&scene.older, group), PAGE_BYTES);
        CLEANUP(store_close_at) struct store *store = store_with(&harmed, refuse_references);
        struct ref ref;
        model_plaintext(gone, plain);
        assert_ok(store_put(store, gone->ref.kind, plain, gone->ref.length, &ref));
        if (i % 2)
            assert_ok(store_adjust(store, &ref, -1));
        assert_ok(commit_with_root(scene.model, store));
        model_assert_readable(scene.model, store);
    }
}

/* Stands for a store that is too large to walk before its first commit, but not to mend. */
static int references_after_a_refusal(const struct geometry *geometry, enum object_kind kind,
                                      struct rbst_bytes bytes, struct buffer *refs)
{
    return mock_type(bool) ? list_references(geometry, kind, bytes, refs) : -E2BIG;
}

static void test_a_loose_store_shuts_no_group_for_a_damaged_page(void **state)
{
    (void)state;
    CLEANUP(scene_free) struct scene scene = scene_new(12);
    struct store *store = store_with(&scene.now, NULL);
    struct store_state before;
    store_state(store, &before);
    assert_ok(store_freeze(store, &before.root, true));
    assert_ok(store_commit(store));
    assert_ok(store_rest(store));
    store_close(store);

    for (uint64_t page = GROUPS_START; page < scene.now.geometry.tables_start; page++) {
        uint8_t *data = memory_page(medium_memory(&scene.now), page);
        *data ^= filler_matches(&scene.now, page, data);
    }
    will_return(references_after_a_refusal, false);
    will_return_always(references_after_a_refusal, true);
    work(&scene.now, scene.model, references_after_a_refusal);
    for (uint64_t group = 0; group < scene.now.geometry.groups; group++)
        assert_false(filler_matches(&scene.now, table_page(&scene.now.geometry, group, 0),
                                    table_of(&scene.now, group)));
}

static void test_a_bad_sector_costs_only_its_object(void **state)
{
    (void)state;
    CLEANUP(scene_free) struct scene scene = scene_new(9);
    AUTO_FREE struct model *model = malloc(sizeof *model);
    AUTO_FREE uint8_t *out = pages_alloc(scene.now.geometry.object_pages_max);
    for (uint64_t page = GROUPS_START; page < scene.now.geometry.tables_start; page += 3) {
        CLEANUP(medium_free) struct medium harmed = medium_copy(&scene.now);
        medium_memory(&harmed)->bad_page = page;
        *model = *scene.model;
        work(&harmed, model, list_references);
        CLEANUP(store_close_at) struct store *store = store_opened(&harmed, true);
        unsigned lost = 0;
        for (size_t i = 0; i < model->count; i++)
            lost += store_get(store, &model->objects[i].ref, out) != 0;
        assert_in_range(lost, 0, 1);
    }
}

static void test_an_old_journal_on_the_state_that_it_followed_is_erased(void **state)
{
    (void)state;
    CLEANUP(scene_free) struct scene scene = scene_new(10);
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
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_a_harmed_table_is_mended),
        cmocka_unit_test(test_a_wary_store_goes_round_a_harmed_table),
        cmocka_unit_test(test_every_table_may_be_lost_or_old_at_once),
        cmocka_unit_test(test_an_old_count_does_not_erase_a_shared_object),
        cmocka_unit_test(test_putting_what_an_old_table_lists_overwrites_nothing),
        cmocka_unit_test(test_a_loose_store_shuts_no_group_for_a_damaged_page),
        cmocka_unit_test(test_a_bad_sector_costs_only_its_object),
        cmocka_unit_test(test_an_old_journal_on_the_state_that_it_followed_is_erased),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
