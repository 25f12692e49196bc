/* Nesting has no limit, so nothing may recurse on it. This runs on a stack of a few bytes a level.
 */
#include "fs/util/cleanup.h"
#include "tests/crash/rebuild.h"
#include "tests/support/unit.h"

enum { DEPTH = 3000, STACK_BYTES = 128 << 10 };

struct descent {
    struct medium medium;
    struct medium crashed;
    struct inode *path[DEPTH + 1];
    int result;
};

/* Nests directories, and copies the image while a deleted file is open at the bottom. */
static int build_and_crash(struct descent *d, struct volume *volume)
{
    d->path[0] = volume_root(volume);
    for (int i = 0; i < DEPTH; i++)
        TRY(volume_create(volume, d->path[i], "d", &(struct new_file){.mode = S_IFDIR | 0755},
                          &d->path[i + 1]));
    struct inode *file;
    static const uint8_t data[1000] = {[999] = 1};
    TRY(volume_create(volume, d->path[DEPTH], "f", &(struct new_file){.mode = S_IFREG}, &file));
    TRY(volume_file_open(volume, file));
    TRY((int)volume_write(volume, file, data, sizeof data, 0, false));
    TRY(volume_link(volume, file, d->path[0], "link"));
    TRY(volume_sync(volume));
    TRY(volume_unlink(volume, d->path[0], "link"));
    TRY(volume_unlink(volume, d->path[DEPTH], "f"));
    TRY(volume_sync(volume));
    memcpy(medium_memory(&d->crashed)->data, medium_memory(&d->medium)->data,
           d->medium.device->bytes);
    for (int i = 1; i <= DEPTH; i++)
        volume_forget(volume, d->path[i], 1);
    return 0;
}

static int take_apart(struct descent *d, struct volume *volume)
{
    d->path[0] = volume_root(volume);
    for (int i = 0; i < DEPTH; i++)
        TRY(volume_lookup(volume, d->path[i], "d", &d->path[i + 1]));
    for (int i = DEPTH; i-- > 0;)
        TRY(volume_rmdir(volume, d->path[i], "d"));
    return 0;
}

static int with_volume(struct descent *d, const struct medium *medium,
                       int (*work)(struct descent *d, struct volume *volume))
{
    struct volume *volume;
    TRY(volume_open(medium, &(struct volume_options){0}, &volume, NULL));
    int result = work(d, volume);
    int closed = volume_close(volume);
    return result ? result : closed;
}

static void *descend(void *context)
{
    struct descent *d = context;
    d->result = with_volume(d, &d->medium, build_and_crash);
    if (d->result == 0)
        d->result = with_volume(d, &d->crashed, take_apart);
    return NULL;
}

static void test_deep_nesting_on_a_small_stack(void **state)
{
    (void)state;
    struct geometry geometry = geometry_tiny(900);
    geometry.journal_pages = 256;
    CLEANUP(medium_free) struct medium empty = medium_with_volume(geometry);
    AUTO_FREE struct descent *d = malloc(sizeof *d);
    d->medium = medium_copy(&empty);
    d->crashed = medium_copy(&empty);

    pthread_attr_t attributes;
    pthread_t thread;
    assert_ok(pthread_attr_init(&attributes));
    assert_ok(pthread_attr_setstacksize(&attributes, STACK_BYTES));
    assert_ok(pthread_create(&thread, &attributes, descend, d));
    assert_ok(pthread_join(thread, NULL));
    pthread_attr_destroy(&attributes);

    assert_ok(d->result);
    assert_int_equal(medium_difference(&d->crashed, &empty), -1);
    medium_free(&d->medium);
    medium_free(&d->crashed);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(test_deep_nesting_on_a_small_stack)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
