/* Readers and writers go on while a commit is at the device. */
#include "fs/util/cleanup.h"
#include "tests/support/model.h"
#include "tests/support/unit.h"

#include <stdatomic.h>

/* A device that lets another thread use the store in the middle of each write and flush. */
struct interrupted {
    struct device device;
    struct device *inner;
    struct store *store;
    const struct model *model;
    unsigned interruptions;
    atomic_uint failures;
    atomic_bool done;
};

static void *use_store(void *context)
{
    struct interrupted *test = context;
    const struct model *model = test->model;
    AUTO_FREE uint8_t *got = pages_alloc(model->length_max / PAGE_BYTES);
    AUTO_FREE uint8_t *expected = malloc(model->length_max);
    for (size_t i = 0; i < model->count; i++) {
        const struct ref *ref = &model->objects[i].ref;
        model_plaintext(&model->objects[i], expected);
        if (store_get(test->store, ref, got) != 0 || memcmp(got, expected, ref->length) != 0)
            test->failures++;
    }
    struct ref ref;
    struct store_state state;
    store_state(test->store, &state);
    if (store_put(test->store, OBJECT_DATA, (const uint8_t *)"x", 1, &ref) != 0 ||
        store_adjust(test->store, &ref, -1) != 0)
        test->failures++;
    return NULL;
}

/* Hangs if the committing thread holds a lock that the other needs. */
static void interrupt(struct interrupted *test)
{
    pthread_t thread;
    assert_ok(pthread_create(&thread, NULL, use_store, test));
    assert_ok(pthread_join(thread, NULL));
    test->interruptions++;
}

static int read_through(struct device *device, const struct extent *extents, size_t count)
{
    struct device *inner = ((struct interrupted *)device)->inner;
    return inner->read(inner, extents, count);
}

static int write_and_interrupt(struct device *device, const struct extent *extents, size_t count)
{
    struct interrupted *test = (struct interrupted *)device;
    TRY(test->inner->write(test->inner, extents, count));
    interrupt(test);
    return 0;
}

static int flush_and_interrupt(struct device *device)
{
    interrupt((struct interrupted *)device);
    return 0;
}

static void test_device_io_blocks_no_one(void **state)
{
    (void)state;
    CLEANUP(medium_free) struct medium medium = medium_formatted(geometry_tiny(10));
    AUTO_FREE struct model *model = model_new(&medium.geometry, 1);
    struct interrupted test = {
        {read_through, write_and_interrupt, flush_and_interrupt}, medium.device, .model = model};
    struct medium through = {&test.device, medium.keys, medium.geometry};
    assert_ok(store_open(&through, &(struct store_options){.table_cache = 1}, &test.store, NULL));
    for (int i = 0; i < 40; i++) {
        assert_ok(model_churn(model, test.store, 10, medium.geometry.capacity * 3 / 4));
        assert_ok(model_commit(model, test.store));
    }
    assert_ok(store_rest(test.store));
    store_close(test.store);
    assert_true(test.interruptions > 80);
    assert_int_equal(test.failures, 0);
    model_assert_image(model, &medium, NULL);
}

/* A device on which a read of objects, once armed, lasts as long as another thread's work. */
struct stalled {
    struct device device;
    struct device *inner;
    struct store *store;
    struct model *churned;
    bool armed;
    int result;
};

static void *commit_and_rest(void *context)
{
    struct stalled *test = context;
    test->result = model_churn(test->churned, test->store, 30, 100);
    test->result = test->result ? test->result : model_commit(test->churned, test->store);
    test->result = test->result ? test->result : store_rest(test->store);
    return NULL;
}

/* Hangs if the reader holds a lock that the committing thread needs. */
static int read_late(struct device *device, const struct extent *extents, size_t count)
{
    struct stalled *test = (struct stalled *)device;
    if (test->armed) {
        test->armed = false;
        pthread_t thread;
        assert_ok(pthread_create(&thread, NULL, commit_and_rest, test));
        assert_ok(pthread_join(thread, NULL));
        assert_ok(test->result);
    }
    return test->inner->read(test->inner, extents, count);
}

static int write_through(struct device *device, const struct extent *extents, size_t count)
{
    struct device *inner = ((struct stalled *)device)->inner;
    return inner->write(inner, extents, count);
}

static int flush_nothing(struct device *device)
{
    (void)device;
    return 0;
}

static void test_a_slow_read_blocks_no_commit(void **state)
{
    (void)state;
    CLEANUP(medium_free) struct medium medium = medium_formatted(geometry_tiny(24));
    AUTO_FREE struct model *kept = model_new(&medium.geometry, 4);
    AUTO_FREE struct model *churned = model_new(&medium.geometry, 5);
    struct stalled test = {
        {read_late, write_through, flush_nothing}, medium.device, .churned = churned};
    struct medium through = {&test.device, medium.keys, medium.geometry};
    for (size_t table_cache = 0; table_cache < 2; table_cache++) {
        struct store_options options = {.table_cache = table_cache};
        assert_ok(store_open(&through, &options, &test.store, NULL));
        assert_ok(model_churn(kept, test.store, 30, 60));
        commit_and_rest(&test);
        assert_ok(test.result);
        for (int i = 0; i < 30; i++) {
            test.armed = true;
            model_assert_readable(kept, test.store);
            assert_false(test.armed);
        }
        store_close(test.store);
    }
}

static void *keep_using_store(void *context)
{
    struct interrupted *test = context;
    do
        use_store(test);
    while (!test->done);
    return NULL;
}

static void test_objects_stay_readable_while_they_are_displaced(void **state)
{
    (void)state;
    CLEANUP(medium_free) struct medium medium = medium_formatted(geometry_tiny(20));
    AUTO_FREE struct model *kept = model_new(&medium.geometry, 2);
    AUTO_FREE struct model *churned = model_new(&medium.geometry, 3);
    struct interrupted test = {.model = kept};
    assert_ok(store_open(&medium, &(struct store_options){.table_cache = 2000}, &test.store, NULL));
    assert_ok(model_churn(kept, test.store, 100, medium.geometry.capacity / 3));

    pthread_t readers[2];
    for (int i = 0; i < 2; i++)
        assert_ok(pthread_create(&readers[i], NULL, keep_using_store, &test));
    int result = 0;
    for (unsigned i = 0; i < test_scaled(200) && result == 0; i++) {
        result = model_churn(churned, test.store, 12, medium.geometry.capacity / 2);
        result = result ? result : model_commit(churned, test.store);
    }
    test.done = true;
    for (int i = 0; i < 2; i++)
        assert_ok(pthread_join(readers[i], NULL));
    store_close(test.store);
    assert_ok(result);
    assert_int_equal(test.failures, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_device_io_blocks_no_one),
        cmocka_unit_test(test_a_slow_read_blocks_no_commit),
        cmocka_unit_test(test_objects_stay_readable_while_they_are_displaced),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
