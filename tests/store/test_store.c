/* The contract of fs/store/store.h. */
#include "fs/util/cleanup.h"
#include "tests/support/model.h"
#include "tests/support/unit.h"

#include <errno.h>

struct fixture {
    struct medium medium;
    struct memory_device *memory;
    struct store *store;
    struct model *model;
    uint8_t *out;
};

static struct fixture fixture_new(struct geometry geometry, uint64_t seed)
{
    struct medium medium = medium_formatted(geometry);
    return (struct fixture){medium, medium_memory(&medium), store_opened(&medium, false),
                            model_new(&medium.geometry, seed),
                            pages_alloc(medium.geometry.object_pages_max)};
}

static void fixture_free(struct fixture *f)
{
    store_close(f->store);
    medium_free(&f->medium);
    free(f->model);
    free(f->out);
}

#define FIXTURE(geometry, seed) CLEANUP(fixture_free) struct fixture f = fixture_new(geometry, seed)

static struct store_state state_of(struct store *store)
{
    struct store_state state;
    store_state(store, &state);
    return state;
}

static void settle(struct fixture *f)
{
    assert_ok(model_commit(f->model, f->store));
    assert_ok(store_rest(f->store));
    assert_true(state_of(f->store).at_rest);
    model_assert_image(f->model, &f->medium, NULL);
}

static void reopen(struct fixture *f, bool read_only)
{
    store_close(f->store);
    f->store = store_opened(&f->medium, read_only);
}

static void test_two_histories_give_one_image(void **state)
{
    (void)state;
    FIXTURE(geometry_tiny(12), 1);
    for (int i = 0; i < 60; i++) {
        assert_ok(model_churn(f.model, f.store, 6, f.medium.geometry.capacity * 3 / 4));
        assert_ok(model_commit(f.model, f.store));
    }
    settle(&f);

    CLEANUP(fixture_free) struct fixture direct = fixture_new(f.medium.geometry, 0);
    assert_int_not_equal(medium_difference(&f.medium, &direct.medium), -1);
    for (size_t i = f.model->count; i-- > 0;) {
        const struct model_object *object = &f.model->objects[i];
        struct ref ref;
        model_plaintext(object, f.out);
        assert_ok(store_put(direct.store, object->ref.kind, f.out, object->ref.length, &ref));
        assert_ok(store_adjust(direct.store, &ref, (int64_t)object->count - 1));
    }
    assert_ok(store_freeze(direct.store, &f.model->root, false));
    assert_ok(store_commit(direct.store));
    assert_ok(store_rest(direct.store));
    assert_int_equal(medium_difference(&f.medium, &direct.medium), -1);
}

static void test_changes_that_cancel_write_nothing(void **state)
{
    (void)state;
    FIXTURE(geometry_tiny(4), 2);
    uint64_t written = f.memory->pages_written + f.memory->flushes;
    assert_ok(model_put(f.model, f.store, 9000));
    struct ref ref = f.model->objects[0].ref;
    assert_int_equal(state_of(f.store).open_pages, 3);
    assert_true(state_of(f.store).open_bytes >= (size_t)3 * PAGE_BYTES);
    assert_ok(model_adjust(f.model, f.store, 0, -1));
    assert_int_equal(state_of(f.store).open_pages, 0);
    settle(&f);
    assert_int_equal(state_of(f.store).open_bytes, 0);
    assert_int_equal(f.memory->pages_written + f.memory->flushes, written);
    assert_int_equal(store_get(f.store, &ref, f.out), -ERR_DAMAGED);
}

static void test_an_object_lives_through_every_layer(void **state)
{
    (void)state;
    FIXTURE(geometry_tiny(4), 3);
    assert_ok(model_put(f.model, f.store, 12000));
    struct model_object object = f.model->objects[0];
    model_assert_readable(f.model, f.store);
    assert_ok(store_freeze(f.store, &object.ref, false));
    assert_int_equal(state_of(f.store).frozen_pages, 3);

    /* Released and put again while frozen: the open batch nets to nothing. */
    assert_ok(store_adjust(f.store, &object.ref, -1));
    model_plaintext(&object, f.out);
    assert_ok(store_put(f.store, object.ref.kind, f.out, object.ref.length, &object.ref));
    model_assert_readable(f.model, f.store);
    assert_ok(store_commit(f.store));
    assert_false(state_of(f.store).at_rest);
    model_assert_readable(f.model, f.store);

    /* Put again while its release is frozen: the open batch must keep the ciphertext. */
    assert_ok(store_adjust(f.store, &object.ref, -1));
    assert_ok(store_freeze(f.store, &(struct ref){0}, false));
    model_plaintext(&object, f.out);
    assert_ok(store_put(f.store, object.ref.kind, f.out, object.ref.length, &object.ref));
    assert_ok(store_commit(f.store));
    model_assert_readable(f.model, f.store);
    settle(&f);
}

static void test_the_cost_of_small_commits(void **state)
{
    (void)state;
    FIXTURE(geometry_tiny(8), 4);
    assert_ok(model_churn(f.model, f.store, 10, 20));
    settle(&f);

    /* A change of count is a record of one page, and then a table, any page of the tree above it,
     * and two superblocks. */
    struct memory_device before = *f.memory;
    assert_ok(model_adjust(f.model, f.store, 0, 2));
    assert_ok(model_commit(f.model, f.store));
    assert_int_equal(f.memory->calls - before.calls, 2);
    assert_int_equal(f.memory->flushes - before.flushes, 1);
    settle(&f);
    assert_int_equal(f.memory->pages_written - before.pages_written,
                     1 + 3 + f.medium.geometry.tree_pages + 1);

    /* An object that comes and goes between checkpoints is never written in place, and nor is
     * its table. */
    assert_ok(model_put(f.model, f.store, 100));
    assert_ok(model_commit(f.model, f.store));
    assert_ok(model_adjust(f.model, f.store, f.model->count - 1, -1));
    assert_ok(model_commit(f.model, f.store));
    before = *f.memory;
    settle(&f);
    assert_int_equal(f.memory->pages_written - before.pages_written,
                     2 + 1 + 3 + f.medium.geometry.tree_pages);
}

static void test_a_small_journal_cache_brings_checkpoints_forward(void **state)
{
    (void)state;
    enum { CACHE_PAGES = 6 };
    FIXTURE(geometry_tiny(8), 4);
    store_close(f.store);
    struct store_options options = {.journal_cache = CACHE_PAGES * PAGE_BYTES};
    assert_ok(store_open(&f.medium, &options, &f.store, NULL));
    const uint8_t *beyond = memory_page(f.memory, f.medium.geometry.journal_start + CACHE_PAGES);
    uint8_t filler[PAGE_BYTES];
    memcpy(filler, beyond, PAGE_BYTES);
    for (int i = 0; i < 3 * CACHE_PAGES; i++) {
        assert_ok(model_put(f.model, f.store, 100));
        assert_ok(model_commit(f.model, f.store));
    }
    assert_memory_equal(beyond, filler, PAGE_BYTES);

    /* One commit may still take more. */
    for (int i = 0; i < CACHE_PAGES + 1; i++)
        assert_ok(model_put(f.model, f.store, 100));
    assert_ok(model_commit(f.model, f.store));
    assert_memory_not_equal(beyond, filler, PAGE_BYTES);
    settle(&f);
}

static void test_bulk_data_is_written_once(void **state)
{
    (void)state;
    FIXTURE(geometry_tiny(64), 5);
    uint64_t written = f.memory->pages_written;
    for (int i = 0; i < 100; i++)
        assert_ok(model_put(f.model, f.store, 4 * PAGE_BYTES));
    settle(&f);
    assert_in_range(f.memory->pages_written - written, 400, 400 + 64 + 16);
}

static void test_opening_reads_no_table_and_a_get_reads_one_extent(void **state)
{
    (void)state;
    FIXTURE(geometry_tiny(64), 6);
    assert_ok(model_put(f.model, f.store, 4 * PAGE_BYTES));
    settle(&f);
    struct memory_device before = *f.memory;
    reopen(&f, false);
    assert_int_equal(f.memory->pages_read - before.pages_read, 2 + 1 + 48);
    model_assert_readable(f.model, f.store);
    uint64_t calls = f.memory->calls;
    model_assert_readable(f.model, f.store);
    assert_int_equal(f.memory->calls - calls, 1);
    assert_ok(store_rest(f.store));
    assert_int_equal(f.memory->pages_written, before.pages_written);
}

static void test_work_larger_than_the_journal(void **state)
{
    (void)state;
    FIXTURE(geometry_tiny(100), 7);
    for (int round = 0; round < 3; round++) {
        uint64_t flushes = f.memory->flushes;
        assert_ok(model_churn(f.model, f.store, 900, f.medium.geometry.capacity / 2));
        assert_ok(model_commit(f.model, f.store));
        assert_true(round == 0 || f.memory->flushes - flushes > 8);
        assert_false(state_of(f.store).loose);
        settle(&f);
    }
}

static void assert_refused(struct fixture *f, int error)
{
    assert_int_equal(model_commit(f->model, f->store), error);
    uint64_t written = f->memory->pages_written;
    assert_int_equal(store_commit(f->store), error);
    assert_int_equal(store_rest(f->store), error);
    assert_int_equal(store_freeze(f->store, &f->model->root, false), error);
    model_assert_readable(f->model, f->store);
    assert_int_equal(f->memory->pages_written, written);
}

static void test_going_over_capacity_is_refused(void **state)
{
    (void)state;
    for (int excess = 1; excess < 200; excess *= 5) {
        FIXTURE(geometry_tiny(4), 8);
        while (f.model->pages < f.medium.geometry.capacity)
            assert_ok(model_put(f.model, f.store, 100));
        settle(&f);
        CLEANUP(medium_free) struct medium full = medium_copy(&f.medium);
        for (int i = 0; i < excess; i++)
            assert_ok(model_put(f.model, f.store, 100));
        assert_refused(&f, -ENOSPC);
        assert_int_equal(medium_difference(&f.medium, &full), -1);
    }
}

static void test_a_failed_commit_stops_writes_but_not_reads(void **state)
{
    (void)state;
    FIXTURE(geometry_tiny(4), 10);
    assert_ok(model_put(f.model, f.store, 5000));
    settle(&f);
    assert_ok(model_put(f.model, f.store, 5000));
    f.memory->failing_call = f.memory->calls + 1;
    assert_refused(&f, -EIO);
}

/* Such a frame is sealed by another thread, which a failure must not leave behind. */
static void test_a_frame_beyond_the_scratch_space_beside_direct_pieces(void **state)
{
    (void)state;
    struct geometry geometry = geometry_tiny(96);
    geometry.pages += 512 - geometry.journal_pages;
    geometry.journal_pages = 512;
    for (uint64_t failing = 1, done = false; !done; failing++) {
        FIXTURE(geometry, 11);
        for (int i = 0; i < 100; i++)
            assert_ok(model_put(f.model, f.store, 4 * PAGE_BYTES));
        settle(&f);
        for (int i = 0; i < 100; i++)
            assert_ok(model_put(f.model, f.store, 4 * PAGE_BYTES));
        uint64_t flushes = f.memory->flushes;
        f.memory->failing_call = f.memory->calls + failing;
        int result = model_commit(f.model, f.store);
        done = f.memory->calls < f.memory->failing_call;
        assert_true(result == 0 || (result == -EIO && !done));
        f.memory->failing_call = 0;
        model_assert_readable(f.model, f.store);
        if (done) {
            assert_int_equal(f.memory->flushes - flushes, 3);
            reopen(&f, false);
            settle(&f);
        }
    }
}

static void test_an_impossible_change_marks_the_store_loose(void **state)
{
    (void)state;
    FIXTURE(geometry_tiny(4), 11);
    assert_ok(model_put(f.model, f.store, 5000));
    settle(&f);
    const struct ref absent = {{1}, 10, OBJECT_DATA};
    for (int i = 0; i < 3; i++) {
        assert_ok(store_adjust(f.store, i ? &absent : &f.model->root, i == 2 ? 1 : -2));
        assert_ok(model_commit(f.model, f.store));
        assert_true(state_of(f.store).loose);
        settle(&f);
    }
    struct ref ref;
    assert_int_equal(store_put(f.store, OBJECT_DATA, f.out, 0, &ref), -EINVAL);
    assert_int_equal(store_put(f.store, OBJECT_DATA, f.out, f.model->length_max + 1, &ref),
                     -EINVAL);
}

static void test_a_read_only_store_recovers_in_memory(void **state)
{
    (void)state;
    FIXTURE(geometry_tiny(8), 12);
    for (int i = 0; i < 3; i++) {
        assert_ok(model_churn(f.model, f.store, 8, 60));
        assert_ok(model_commit(f.model, f.store));
    }
    uint64_t written = f.memory->pages_written;
    reopen(&f, true);
    assert_false(state_of(f.store).at_rest);
    assert_int_equal(state_of(f.store).pages, f.model->pages);
    model_assert_readable(f.model, f.store);
    assert_int_equal(store_freeze(f.store, &f.model->root, false), -EROFS);
    assert_int_equal(store_rest(f.store), -EROFS);
    assert_int_equal(f.memory->pages_written, written);
    reopen(&f, false);
    model_assert_image(f.model, &f.medium, NULL);
}

static int release_all(void *store, const struct ref *ref, uint64_t count)
{
    return store_adjust(store, ref, -(int64_t)count);
}

static void test_a_scan_meets_every_object_once(void **state)
{
    (void)state;
    FIXTURE(geometry_tiny(9), 13);
    assert_ok(model_churn(f.model, f.store, 300, f.medium.geometry.capacity));
    assert_ok(model_commit(f.model, f.store));
    assert_ok(store_scan(f.store, 0, 4, release_all, f.store));
    assert_ok(store_scan(f.store, 4, 9, release_all, f.store));
    f.model->count = 0;
    settle(&f);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_two_histories_give_one_image),
        cmocka_unit_test(test_changes_that_cancel_write_nothing),
        cmocka_unit_test(test_an_object_lives_through_every_layer),
        cmocka_unit_test(test_the_cost_of_small_commits),
        cmocka_unit_test(test_a_small_journal_cache_brings_checkpoints_forward),
        cmocka_unit_test(test_bulk_data_is_written_once),
        cmocka_unit_test(test_opening_reads_no_table_and_a_get_reads_one_extent),
        cmocka_unit_test(test_work_larger_than_the_journal),
        cmocka_unit_test(test_going_over_capacity_is_refused),
        cmocka_unit_test(test_a_failed_commit_stops_writes_but_not_reads),
        cmocka_unit_test(test_a_frame_beyond_the_scratch_space_beside_direct_pieces),
        cmocka_unit_test(test_an_impossible_change_marks_the_store_loose),
        cmocka_unit_test(test_a_read_only_store_recovers_in_memory),
        cmocka_unit_test(test_a_scan_meets_every_object_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
