/* What leaves memory comes back the same, and what is read ahead spares later reads. */
#include "tests/volume/fixture.h"

#include <malloc.h>
#include <stdio.h>
#include <unistd.h>

enum { NAME_SIZE = 16, PATIENCE_MILLISECONDS = 60000 };

static const char *const PATHS[] = {"d", "d/e", "d/e/file", "d/other"};
#define PATH_COUNT (sizeof PATHS / sizeof *PATHS)

static uint64_t pages_read(const struct fixture *fixture)
{
    struct memory_device *device = medium_memory(&fixture->medium);
    pthread_mutex_lock(&device->lock);
    uint64_t pages = device->pages_read;
    pthread_mutex_unlock(&device->lock);
    return pages;
}

static void assert_same_time(struct timespec a, struct timespec b)
{
    assert_int_equal(a.tv_sec, b.tv_sec);
    assert_int_equal(a.tv_nsec, b.tv_nsec);
}

/* Makes PATHS, each with times of its own, and lets go of them before or after the commit. */
static void make_and_forget(struct fixture *fixture, bool commit_first, struct stat *stats)
{
    struct inode *made[PATH_COUNT];
    made[0] = fixture_make(fixture, NULL, "d", S_IFDIR);
    made[1] = fixture_make(fixture, made[0], "e", S_IFDIR);
    made[2] = fixture_make(fixture, made[1], "file", S_IFREG);
    made[3] = fixture_make(fixture, made[0], "other", S_IFREG);
    for (size_t i = 0; i < PATH_COUNT; i++) {
        struct stat times = {.st_atim = {-1 - (time_t)i, 7}, .st_mtim = {INT64_MAX - i, 9}};
        assert_ok(volume_setattr(fixture->volume, made[i], SET_ATIME | SET_MTIME, &times));
        volume_stat(fixture->volume, made[i], &stats[i]);
    }
    if (commit_first)
        assert_ok(volume_sync(fixture->volume));
    for (size_t i = 0; i < PATH_COUNT; i++)
        volume_forget(fixture->volume, made[i], 1);
    assert_ok(volume_sync(fixture->volume));
}

static void assert_unchanged(struct fixture *fixture, const char *path, const struct stat *before)
{
    struct stat now = fixture_stat(fixture, path);
    assert_int_equal(now.st_ino, before->st_ino);
    assert_same_time(now.st_atim, before->st_atim);
    assert_same_time(now.st_mtim, before->st_mtim);
    assert_same_time(now.st_ctim, before->st_ctim);
}

static void times_outlive_their_inodes(void **state)
{
    (void)state;
    for (int commit_first = 0; commit_first < 2; commit_first++) {
        struct fixture fixture;
        struct stat stats[PATH_COUNT];
        fixture_start(&fixture, geometry_tiny(20), 0);
        make_and_forget(&fixture, commit_first, stats);
        for (size_t i = 0; i < 2 * PATH_COUNT; i++)
            assert_unchanged(&fixture, PATHS[i % PATH_COUNT], &stats[i % PATH_COUNT]);

        struct inode *root = volume_root(fixture.volume);
        assert_ok(volume_rename(fixture.volume, root, "d", root, "moved", 0));
        struct inode *again = fixture_make(&fixture, NULL, "d", S_IFDIR);
        volume_forget(fixture.volume, fixture_make(&fixture, again, "other", S_IFREG), 1);
        volume_forget(fixture.volume, again, 1);
        struct stat other = fixture_stat(&fixture, "d/other");
        assert_ok(volume_sync(fixture.volume));
        assert_unchanged(&fixture, "moved/e/file", &stats[2]);
        assert_unchanged(&fixture, "moved/other", &stats[3]);
        assert_unchanged(&fixture, "d/other", &other);
        assert_int_not_equal(other.st_ino, stats[3].st_ino);

        /* A number stays taken while only a stamp has it. */
        again = fixture_find(&fixture, "d");
        assert_ok(volume_rename(fixture.volume, again, "other", root, "far", 0));
        assert_ok(volume_sync(fixture.volume));
        fixture_make(&fixture, again, "other", S_IFREG);
        assert_int_not_equal(fixture_stat(&fixture, "d/other").st_ino, other.st_ino);
        assert_int_equal(fixture_stat(&fixture, "far").st_ino, other.st_ino);
        assert_ok(volume_close(fixture.volume));
        medium_free(&fixture.medium);
    }
}

/* Without stamps, losing its times shows that an inode was freed. */
static void committed_inodes_leave_memory(void **state)
{
    (void)state;
    for (int commit_first = 0; commit_first < 2; commit_first++) {
        struct fixture fixture;
        struct stat stats[PATH_COUNT];
        fixture_start(&fixture, geometry_tiny(20), 0);
        fixture.options.transient_times = true;
        fixture_reopen(&fixture);
        make_and_forget(&fixture, commit_first, stats);
        for (size_t i = 0; i < PATH_COUNT; i++)
            assert_true(fixture_stat(&fixture, PATHS[i]).st_atim.tv_sec > 0);
        assert_ok(volume_close(fixture.volume));
        medium_free(&fixture.medium);
    }
}

/* The heap that stays in use for each of many files that were changed and then forgotten. */
static size_t bytes_kept(bool linked)
{
    enum { FILES = 3000 };
    struct fixture fixture;
    fixture_start(&fixture, geometry_default(8192), 0);
    char name[NAME_SIZE];
    for (int i = 0; i < FILES; i++) {
        snprintf(name, sizeof name, "%d", i);
        struct inode *file = fixture_make(&fixture, NULL, name, S_IFREG);
        snprintf(name, sizeof name, "link%d", i);
        assert_ok(linked ? volume_link(fixture.volume, file, volume_root(fixture.volume), name)
                         : 0);
    }
    fixture.options.memory = 64 << 10; /* so that the caches are full from the start */
    fixture_reopen(&fixture);
    size_t before = 0;
    for (int i = 0; i < FILES; i++) {
        snprintf(name, sizeof name, "%d", i);
        struct inode *file = fixture_find(&fixture, name);
        assert_ok(volume_setattr(fixture.volume, file, SET_ATIME, &(struct stat){.st_atim = {i}}));
        volume_forget(fixture.volume, file, 1);
        if (i == FILES / 3 || i == FILES - 1)
            assert_ok(volume_rest(fixture.volume));
        before = i == FILES / 3 ? mallinfo2().uordblks : before;
    }
    size_t kept = (mallinfo2().uordblks - before) / (FILES - FILES / 3);
    assert_int_equal(fixture_stat(&fixture, linked ? "link7" : "7").st_atim.tv_sec, 7);
    assert_ok(volume_close(fixture.volume));
    medium_free(&fixture.medium);
    return kept;
}

static void hard_links_cost_what_plain_files_do(void **state)
{
    (void)state;
    size_t plain = bytes_kept(false);
    size_t linked = bytes_kept(true);
    print_message("bytes kept for each file: %zu plain, %zu with two names\n", plain, linked);
    assert_in_range(linked, 0, plain + plain / 4);
}

static void look_up(struct fixture *fixture, int number)
{
    char name[NAME_SIZE];
    snprintf(name, sizeof name, "%d", number);
    assert_true(S_ISREG(fixture_stat(fixture, name).st_mode));
}

static void a_directory_that_is_searched_often_is_read_whole(void **state)
{
    (void)state;
    enum { NAMES = 1500 };
    struct fixture fixture;
    fixture_start(&fixture, geometry_tiny(200), 0);
    for (int i = 0; i < NAMES; i++) {
        char name[NAME_SIZE];
        snprintf(name, sizeof name, "%d", i);
        fixture_make(&fixture, NULL, name, S_IFREG);
    }

    /* One opening learns what all the blocks and their tables come to. */
    fixture_reopen(&fixture);
    uint64_t start = pages_read(&fixture);
    for (int i = 0; i < NAMES; i++)
        look_up(&fixture, i);
    uint64_t all = pages_read(&fixture) - start;

    fixture.options.background = true;
    fixture_reopen(&fixture);
    start = pages_read(&fixture);
    look_up(&fixture, 0);
    assert_in_range(pages_read(&fixture) - start, 1, all / 4);
    for (int waited = 0; pages_read(&fixture) - start < all * 9 / 10; waited++) {
        assert_true(waited < PATIENCE_MILLISECONDS);
        look_up(&fixture, 0);
        usleep(1000);
    }
    for (int i = 0; i < NAMES; i++)
        look_up(&fixture, i);
    assert_ok(volume_close(fixture.volume));
    medium_free(&fixture.medium);
}

static void count_wait(void *waits)
{
    ++*(unsigned *)waits;
}

static void ignore_return(void *waits)
{
    (void)waits;
}

/* With a pending name the stored tree cannot answer, so the names are counted one by one. */
static void a_long_count_lets_other_calls_in(void **state)
{
    (void)state;
    enum { NAMES = 5000, RANK = NAMES - 10 };
    struct fixture fixture;
    fixture_start(&fixture, geometry_tiny(400), 0);
    struct inode *root = volume_root(fixture.volume);
    char name[256];
    for (int i = 0; i < NAMES; i++) {
        snprintf(name, sizeof name, "%05d", i);
        fixture_make(&fixture, NULL, name, S_IFREG);
    }
    unsigned waits = 0;
    volume_set_waiter(fixture.volume, &(struct volume_waiter){count_wait, ignore_return, &waits});
    uint64_t rank;
    assert_ok(volume_select(fixture.volume, root, RANK, name));
    assert_string_equal(name, "04990");
    assert_ok(volume_rank(fixture.volume, root, name, &rank));
    assert_int_equal(rank, RANK);
    assert_int_equal(waits, 2);
    assert_ok(volume_close(fixture.volume));
    medium_free(&fixture.medium);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(times_outlive_their_inodes),
        cmocka_unit_test(committed_inodes_leave_memory),
        cmocka_unit_test(hard_links_cost_what_plain_files_do),
        cmocka_unit_test(a_directory_that_is_searched_often_is_read_whole),
        cmocka_unit_test(a_long_count_lets_other_calls_in),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
