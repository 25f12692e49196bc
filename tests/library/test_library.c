/* The public calls, through the shared library and its one header. */
#include <rbstfs.h>

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

enum { MIB = 1 << 20, IMAGE_BYTES = 16 * MIB };

#define OK(call) assert_int_equal(call, 0)
#define FAILS(call, error) assert_string_equal(rbstfs_error_name((int)(call)), #error)

static const struct rbstfs_secret SECRET = {RBSTFS_PASSPHRASE, "secret", 6};
static const struct rbstfs_create_options CHEAP = {sizeof CHEAP, RBSTFS_TIMES_FILES,
                                                   .kdf_memory_kib = 64, .kdf_passes = 1};
static const struct rbstfs_open_options READ_ONLY = {sizeof READ_ONLY, RBSTFS_OPEN_READ_ONLY};

static uint8_t *load(const char *path)
{
    uint8_t *bytes = malloc(IMAGE_BYTES);
    FILE *file = fopen(path, "rb");
    assert_int_equal(fread(bytes, 1, IMAGE_BYTES, file), IMAGE_BYTES);
    fclose(file);
    return bytes;
}

static void copy_image(const char *from, const char *to)
{
    uint8_t *bytes = load(from);
    FILE *file = fopen(to, "wb");
    assert_int_equal(fwrite(bytes, 1, IMAGE_BYTES, file), IMAGE_BYTES);
    OK(fclose(file));
    free(bytes);
}

static int same_images(const char *first, const char *second)
{
    uint8_t *a = load(first);
    uint8_t *b = load(second);
    int same = memcmp(a, b, IMAGE_BYTES) == 0;
    free(a);
    free(b);
    return same;
}

static struct rbstfs *open_new(const char *path)
{
    struct rbstfs *volume;
    copy_image("empty", path);
    OK(rbstfs_open(path, &SECRET, NULL, &volume));
    return volume;
}

static int put(struct rbstfs *volume, const char *path, const char *text)
{
    return rbstfs_write(volume, path, text, strlen(text), NULL, 0);
}

static void assert_holds(struct rbstfs *volume, const char *path, const char *text)
{
    char found[64] = "";
    assert_int_equal(rbstfs_read(volume, path, 0, found, sizeof found - 1), strlen(text));
    assert_string_equal(found, text);
}

/* Bytes that do not repeat, in pieces of an odd size. */
struct noise {
    uint64_t state;
    uint64_t left;
    int64_t end; /* what to return after them */
};

static int64_t make_noise(void *context, void *data, size_t size)
{
    struct noise *noise = context;
    size = size < 70001 ? size : 70001;
    size = size < noise->left ? size : noise->left;
    for (size_t i = 0; i < size; i++) {
        noise->state = noise->state * 6364136223846793005u + 1442695040888963407u;
        ((uint8_t *)data)[i] = (uint8_t)(noise->state >> 56);
    }
    noise->left -= size;
    return size ? (int64_t)size : noise->end;
}

static int put_noise(struct rbstfs *volume, const char *path, uint64_t size, int64_t end)
{
    return rbstfs_write_from(volume, path, make_noise, &(struct noise){1, size, end}, NULL, 0);
}

static void two_histories_give_one_image(void **state)
{
    (void)state;
    struct rbstfs *a = open_new("a");
    OK(rbstfs_mkdir(a, "d", NULL));
    OK(put(a, "d/one", "1"));
    OK(put_noise(a, "/large", 3 * MIB + 5, 0));

    enum { SIZE = 3 * MIB + 5 };
    uint8_t *large = malloc(SIZE + 1);
    assert_int_equal(rbstfs_read(a, "large", 0, large, SIZE + 1), SIZE);
    struct rbstfs *b = open_new("b");
    OK(rbstfs_write(b, "e", large, SIZE, NULL, 0));
    free(large);
    OK(rbstfs_rename(b, "e", "large", RBSTFS_NO_REPLACE));
    OK(rbstfs_mkdir(b, "e/", NULL));
    OK(put_noise(b, "e/one", MIB, 0));
    OK(put(b, "e/gone", "x"));
    OK(rbstfs_commit(b));
    OK(put(b, "e/../e/./one", "1"));
    OK(rbstfs_remove(b, "e/gone"));
    OK(rbstfs_rename(b, "e", "d", 0));

    uint8_t digests[2][RBSTFS_DIGEST_SIZE];
    OK(rbstfs_root_digest(a, digests[0]));
    OK(rbstfs_root_digest(b, digests[1]));
    assert_memory_equal(digests[0], digests[1], RBSTFS_DIGEST_SIZE);
    assert_true(same_images("a", "b") && !same_images("a", "empty")); /* while they are open */
    OK(put(b, "more", ""));
    OK(rbstfs_verify(b));
    OK(rbstfs_close(a));
    OK(rbstfs_close(b));

    struct rbstfs_open_options expecting = {sizeof expecting, RBSTFS_OPEN_EXPECT_ROOT};
    memcpy(expecting.root, digests[0], RBSTFS_DIGEST_SIZE);
    FAILS(rbstfs_open("b", &SECRET, &expecting, &b), RBSTFS_WRONG_ROOT);
    OK(rbstfs_open("a", &SECRET, &expecting, &a));
    OK(rbstfs_close(a));
}

static void attributes_are_just_those_given(void **state)
{
    (void)state;
    const struct rbstfs_attributes given = {sizeof given, 02750, 7, 8, 1, 9, -10};
    struct rbstfs *volume = open_new("a");
    OK(rbstfs_mkdir(volume, "setgid", &given));
    OK(rbstfs_mkdir(volume, "setgid/plain", NULL));
    OK(put(volume, "setgid/file", "abc"));
    OK(rbstfs_write(volume, "timed", NULL, 0, &given, 0));
    OK(rbstfs_close(volume));

    static const struct {
        const char *path;
        struct rbstfs_attributes is;
    } expected[] = {
        {"setgid", {sizeof given, S_IFDIR | 02750, 7, 8, .size = 2, .links = 3}},
        {"setgid/plain", {sizeof given, S_IFDIR | 0755, .links = 2}},
        {"setgid/file", {sizeof given, S_IFREG | 0644, .size = 3, .links = 1}},
        {"timed", {sizeof given, S_IFREG | 02750, 7, 8, 1, 9, -10, .links = 1}},
    };
    OK(rbstfs_open("a", &SECRET, &READ_ONLY, &volume));
    for (size_t i = 0; i < sizeof expected / sizeof *expected; i++) {
        struct rbstfs_attributes found = {sizeof found};
        OK(rbstfs_stat(volume, expected[i].path, &found));
        assert_memory_equal(&found, &expected[i].is, sizeof found);
    }
    FAILS(put(volume, "new", "x"), RBSTFS_READ_ONLY);
    FAILS(rbstfs_remove(volume, "timed"), RBSTFS_READ_ONLY);
    OK(rbstfs_commit(volume));
    OK(rbstfs_verify(volume));
    OK(rbstfs_close(volume));
}

struct listing {
    struct rbstfs *removing; /* if set, each name is removed from it */
    int next;
    int end;
};

static int expect_next(void *context, const char *name)
{
    struct listing *listing = context;
    assert_int_equal(strtol(name, NULL, 10), listing->next++);
    if (listing->removing)
        OK(rbstfs_remove(listing->removing, name));
    return listing->next == listing->end;
}

static void listings_start_at_a_name_or_a_rank(void **state)
{
    (void)state;
    struct rbstfs *volume = open_new("a");
    for (int i = 0; i < 300; i++) {
        char name[8];
        snprintf(name, sizeof name, "%03d", i * 7 % 300);
        OK(put(volume, name, name));
        if (i == 150)
            OK(rbstfs_commit(volume));
    }
    static const struct {
        const char *from;
        uint64_t skip;
        int first, stop, end;
    } cases[] = {
        {NULL, 0, 0, -1, 300},     {"", 235, 235, -1, 300},       {"100", 0, 100, 165, 165},
        {"099x", 5, 105, -1, 300}, {"100", UINT64_MAX, 0, -1, 0}, {"a", 0, 0, -1, 0},
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        struct listing listing = {NULL, cases[i].first, cases[i].stop};
        OK(rbstfs_list(volume, "/", cases[i].from, cases[i].skip, expect_next, &listing));
        assert_int_equal(listing.next, cases[i].end);
    }
    OK(rbstfs_list(volume, "", NULL, 0, expect_next, &(struct listing){volume, 0, -1}));
    OK(rbstfs_close(volume));
    assert_true(same_images("a", "empty"));
}

static void a_call_that_fails_changes_nothing(void **state)
{
    (void)state;
    char long_name[300] = "";
    memset(long_name, 'n', 256);
    struct rbstfs *volume = open_new("a");
    OK(rbstfs_mkdir(volume, "d", NULL));
    OK(put(volume, "d/f", "old"));
    OK(rbstfs_commit(volume));
    copy_image("a", "b");

    FAILS(put_noise(volume, "d/f", IMAGE_BYTES, 0), RBSTFS_FULL);
    assert_string_equal(rbstfs_error_message(), "d/f: the volume is full");
    FAILS(put_noise(volume, "d/f", MIB, -1), RBSTFS_CANCELLED);
    FAILS(put_noise(volume, "d/g", 0, INT64_MAX), RBSTFS_INVALID);
    FAILS(rbstfs_write(volume, "d/f", "x", 1, NULL, RBSTFS_NO_REPLACE), RBSTFS_EXISTS);
    FAILS(put(volume, "d", "x"), RBSTFS_IS_DIRECTORY);
    FAILS(put(volume, "", "x"), RBSTFS_IS_DIRECTORY);
    FAILS(put(volume, "new/", "x"), RBSTFS_NOT_DIRECTORY);
    FAILS(put(volume, "d/f/x", "x"), RBSTFS_NOT_DIRECTORY);
    FAILS(put(volume, "none/x", "x"), RBSTFS_NOT_FOUND);
    FAILS(put(volume, "../x", "x"), RBSTFS_BAD_PATH);
    FAILS(put(volume, long_name, "x"), RBSTFS_BAD_PATH);
    FAILS(rbstfs_mkdir(volume, "d/..", NULL), RBSTFS_EXISTS);
    FAILS(rbstfs_remove(volume, "d"), RBSTFS_NOT_EMPTY);
    FAILS(rbstfs_remove(volume, "/"), RBSTFS_INVALID);
    FAILS(rbstfs_remove(volume, "d/f/"), RBSTFS_NOT_DIRECTORY);
    FAILS(rbstfs_remove(volume, "none"), RBSTFS_NOT_FOUND);
    FAILS(rbstfs_rename(volume, "d", "d/e", 0), RBSTFS_INVALID);
    FAILS(rbstfs_rename(volume, "none", "e", 0), RBSTFS_NOT_FOUND);
    FAILS(rbstfs_rename(volume, "d/f", "d", RBSTFS_NO_REPLACE), RBSTFS_EXISTS);
    FAILS(rbstfs_read(volume, "d", 0, long_name, 1), RBSTFS_IS_DIRECTORY);
    FAILS(rbstfs_list(volume, "d/f", NULL, 0, expect_next, NULL), RBSTFS_NOT_DIRECTORY);
    FAILS(rbstfs_write(volume, NULL, "x", 1, NULL, 0), RBSTFS_INVALID);
    FAILS(rbstfs_write(volume, "x", NULL, 1, NULL, 0), RBSTFS_INVALID);
    FAILS(rbstfs_commit(NULL), RBSTFS_INVALID);
    OK(rbstfs_read(volume, "d/f", UINT64_MAX, long_name, 1));

    assert_holds(volume, "d/f", "old");
    OK(rbstfs_commit(volume));
    assert_true(same_images("a", "b"));
    OK(rbstfs_close(volume));
}

static void an_invalid_path_is_explained(void **state)
{
    (void)state;
    struct rbstfs *volume = open_new("explained");
    OK(rbstfs_mkdir(volume, "d", NULL));
    FAILS(rbstfs_remove(volume, ""), RBSTFS_INVALID);
    assert_string_equal(rbstfs_error_message(), "\"\": the root, '.' and '..' cannot be removed");
    FAILS(rbstfs_rename(volume, "d/.", "e", 0), RBSTFS_INVALID);
    assert_non_null(strstr(rbstfs_error_message(), "cannot be renamed"));
    FAILS(rbstfs_rename(volume, "d", "d/e", 0), RBSTFS_INVALID);
    assert_non_null(strstr(rbstfs_error_message(), "inside what is renamed"));
    FAILS(rbstfs_mkdir(volume, "..", NULL), RBSTFS_BAD_PATH);
    assert_string_equal(rbstfs_error_message(), "..: it leads out of the volume");
    OK(rbstfs_close(volume));
}

static void structs_of_other_releases_are_understood(void **state)
{
    (void)state;
    struct {
        struct rbstfs_attributes known;
        uint64_t later;
    } grown = {{sizeof grown, 0600}};
    struct rbstfs *volume = open_new("a");
    OK(rbstfs_write(volume, "f", "", 0, &grown.known, 0));
    grown.later = 1;
    FAILS(rbstfs_write(volume, "f", "", 0, &grown.known, 0), RBSTFS_UNSUPPORTED);
    OK(rbstfs_stat(volume, "f", &grown.known));
    assert_true(grown.later == 0 && grown.known.struct_size == sizeof grown);
    assert_int_equal(grown.known.mode, S_IFREG | 0600);
    FAILS(rbstfs_stat(volume, "f", &(struct rbstfs_attributes){0}), RBSTFS_INVALID);
    FAILS(rbstfs_write(volume, "f", "", 0, NULL, 2), RBSTFS_UNSUPPORTED);
    OK(rbstfs_close(volume));
}

static void opening_and_creating_say_what_is_wrong(void **state)
{
    (void)state;
    struct rbstfs *writer = open_new("a");
    struct rbstfs *volume = writer;
    FAILS(rbstfs_open("a", &SECRET, &READ_ONLY, &volume), RBSTFS_BUSY);
    assert_null(volume);
    OK(rbstfs_close(writer));
    FAILS(rbstfs_open("none", &SECRET, NULL, &volume), RBSTFS_NOT_FOUND);
    FAILS(rbstfs_open("a", &(struct rbstfs_secret){RBSTFS_KEY_FILE, "x", 1}, NULL, &volume),
          RBSTFS_WRONG_SECRET);
    for (int kind = 0; kind <= RBSTFS_SHARES + 1; kind++)
        FAILS(rbstfs_open("a", &(struct rbstfs_secret){kind, "", 0}, NULL, &volume),
              RBSTFS_INVALID);
    OK(truncate("a", MIB));
    FAILS(rbstfs_open("a", &SECRET, NULL, &volume), RBSTFS_DAMAGED);
    OK(truncate("a", 0));
    FAILS(rbstfs_open("a", &SECRET, NULL, &volume), RBSTFS_NOT_IMAGE);

    FAILS(rbstfs_create("a", IMAGE_BYTES, &SECRET, &CHEAP), RBSTFS_EXISTS);
    static const uint64_t sizes[] = {0, IMAGE_BYTES - 1, UINT64_MAX};
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++)
        FAILS(rbstfs_create("none", sizes[i], &SECRET, &CHEAP), RBSTFS_INVALID);
    struct rbstfs_create_options wrong = {sizeof wrong, .times = 3};
    FAILS(rbstfs_create("none", IMAGE_BYTES, &SECRET, &wrong), RBSTFS_INVALID);
    wrong = (struct rbstfs_create_options){sizeof wrong, .kdf_memory_kib = 1};
    FAILS(rbstfs_create("none", IMAGE_BYTES, &SECRET, &wrong), RBSTFS_INVALID);
    assert_int_equal(access("none", F_OK), -1);
}

static void spoil_pages(const char *path, off_t first, off_t end)
{
    int fd = open(path, O_WRONLY);
    for (off_t page = first; page < end; page++)
        assert_int_equal(pwrite(fd, "spoilt", 6, page * 4096), 6);
    close(fd);
}

static void verify_tells_damage_from_surplus(void **state)
{
    (void)state;
    struct rbstfs *volume = open_new("a");
    OK(put_noise(volume, "f", 4 * MIB, 0));
    OK(rbstfs_close(volume));
    spoil_pages("a", 8, 9); /* always filler */
    OK(rbstfs_open("a", &SECRET, &READ_ONLY, &volume));
    FAILS(rbstfs_verify(volume), RBSTFS_NOT_CANONICAL);
    uint8_t *data = malloc(4 * MIB);
    spoil_pages("a", 16, 1000);
    FAILS(rbstfs_verify(volume), RBSTFS_DAMAGED);
    FAILS(rbstfs_read(volume, "f", 0, data, 4 * MIB), RBSTFS_DAMAGED);
    free(data);
    OK(rbstfs_close(volume));
}

static void a_failing_host_is_not_a_full_volume(void **state)
{
    (void)state;
    struct rbstfs *volume = open_new("a");
    OK(put(volume, "kept", "1"));
    OK(rbstfs_commit(volume));
    struct rlimit usual;
    getrlimit(RLIMIT_FSIZE, &usual);
    signal(SIGXFSZ, SIG_IGN);
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){4096, usual.rlim_max});
    int written = put(volume, "lost", "2");
    int committed = rbstfs_commit(volume);
    setrlimit(RLIMIT_FSIZE, &usual);
    assert_true(written == 0 || written == RBSTFS_HOST);
    FAILS(committed, RBSTFS_HOST);
    FAILS(put(volume, "later", "3"), RBSTFS_HOST);
    assert_int_equal(errno, EFBIG);
    FAILS(rbstfs_close(volume), RBSTFS_HOST);

    OK(rbstfs_open("a", &SECRET, NULL, &volume));
    assert_holds(volume, "kept", "1");
    OK(rbstfs_verify(volume));
    OK(rbstfs_close(volume));
}

/* Returns NULL, or the path of the image on which something went wrong. */
static void *fill_alone(void *path)
{
    int is_first = strcmp(path, "a") == 0;
    struct rbstfs *volume;
    int failed = rbstfs_open(path, &SECRET, NULL, &volume);
    for (int i = 0; i < 500 && !failed; i++) {
        char name[8];
        snprintf(name, sizeof name, "%d", is_first ? i : 499 - i);
        failed = rbstfs_remove(volume, path) != RBSTFS_NOT_FOUND || put(volume, name, name) ||
                 (i % 100 == 0 && rbstfs_commit(volume)) ||
                 rbstfs_error_message()[0] != *(char *)path;
    }
    failed = failed || rbstfs_verify(volume);
    return rbstfs_close(volume) || failed ? path : NULL;
}

static void two_volumes_work_in_two_threads(void **state)
{
    (void)state;
    static char paths[2][2] = {"a", "b"};
    pthread_t threads[2];
    for (int i = 0; i < 2; i++)
        copy_image("empty", paths[i]);
    for (int i = 0; i < 2; i++)
        OK(pthread_create(&threads[i], NULL, fill_alone, paths[i]));
    for (int i = 0; i < 2; i++) {
        void *failed;
        OK(pthread_join(threads[i], &failed));
        assert_null(failed);
    }
    assert_true(same_images("a", "b") && !same_images("a", "empty"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(two_histories_give_one_image),
        cmocka_unit_test(attributes_are_just_those_given),
        cmocka_unit_test(listings_start_at_a_name_or_a_rank),
        cmocka_unit_test(a_call_that_fails_changes_nothing),
        cmocka_unit_test(an_invalid_path_is_explained),
        cmocka_unit_test(structs_of_other_releases_are_understood),
        cmocka_unit_test(opening_and_creating_say_what_is_wrong),
        cmocka_unit_test(verify_tells_damage_from_surplus),
        cmocka_unit_test(a_failing_host_is_not_a_full_volume),
        cmocka_unit_test(two_volumes_work_in_two_threads),
    };
    char directory[] = P_tmpdir "/rbstfs-test-XXXXXX";
    if (!mkdtemp(directory) || chdir(directory) < 0)
        return 1;
    int failed = rbstfs_create("empty", IMAGE_BYTES, &SECRET, &CHEAP) ||
                 cmocka_run_group_tests(tests, NULL, NULL);
    unlink("empty");
    unlink("a");
    unlink("b");
    rmdir(directory);
    return failed;
}
