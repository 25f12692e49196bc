/* Moving a directory that has more hard links than fit in memory, when things go wrong. */
#include "tests/volume/fixture.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

enum { FILES = 60, MEMORY = 32 << 10 };

/* Each file has a name in the root, and one in `top`/deep. */
static void start(struct fixture *fixture, const char *top)
{
    fixture_start(fixture, geometry_tiny(80), 0);
    struct inode *deep =
        fixture_make(fixture, fixture_make(fixture, NULL, top, S_IFDIR), "deep", S_IFDIR);
    for (int i = 0; i < FILES; i++) {
        char name[16];
        snprintf(name, sizeof name, "%d", i);
        assert_ok(
            volume_link(fixture->volume, fixture_make(fixture, NULL, name, S_IFREG), deep, name));
    }
    assert_ok(volume_close(fixture->volume));
    fixture->options.memory = MEMORY;
}

static bool images_equal(const struct medium *a, const struct medium *b)
{
    return memcmp(medium_memory(a)->data, medium_memory(b)->data, a->device->bytes) == 0;
}

/* Renames with one call of the device failing, and returns whether there were so many. */
static bool rename_failing(struct fixture *fixture, uint64_t nth)
{
    struct memory_device *device = medium_memory(&fixture->medium);
    assert_ok(volume_open(&fixture->medium, &fixture->options, &fixture->volume, NULL));
    device->calls = 0;
    device->failing_call = nth;
    struct inode *root = volume_root(fixture->volume);
    int result = volume_rename(fixture->volume, root, "old", root, "new", 0);
    assert_true(result == 0 || device->calls >= nth);
    volume_close(fixture->volume);
    device->failing_call = 0;
    return device->calls >= nth;
}

/* After a write has failed nothing more is written, so that is a crash too. */
static void a_failure_at_any_point_leaves_one_name_or_the_other(void **state)
{
    (void)state;
    struct fixture before;
    struct fixture after;
    struct fixture failing;
    start(&before, "old");
    start(&after, "new");
    start(&failing, "old");
    unsigned undone = 0;
    bool failed = true;
    for (uint64_t nth = 1; failed; nth += 1 + nth / 16) {
        memcpy(medium_memory(&failing.medium)->data, medium_memory(&before.medium)->data,
               before.medium.device->bytes);
        failed = rename_failing(&failing, nth);
        assert_ok(volume_open(&failing.medium, &failing.options, &failing.volume, NULL));
        assert_ok(volume_close(failing.volume));
        bool is_undone = failed && images_equal(&failing.medium, &before.medium);
        assert_true(is_undone || images_equal(&failing.medium, &after.medium));
        undone += is_undone;
    }
    assert_true(undone > 5);
    medium_free(&before.medium);
    medium_free(&after.medium);
    medium_free(&failing.medium);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_failure_at_any_point_leaves_one_name_or_the_other),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
