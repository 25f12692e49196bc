/* Each page of a small volume is damaged in turn, and each kind of change is tried on it. */
#include "fs/format/filler.h"
#include "fs/format/table.h"
#include "tests/volume/fixture.h"

#include <errno.h>

enum { CHUNK = 4096, SIZE = 6 * CHUNK, NAMES = 8 };

static void write_noise(struct fixture *fixture, struct inode *file, size_t size, uint64_t seed)
{
    uint8_t data[SIZE];
    rng_fill(&(struct rng){seed}, data, size);
    assert_int_equal(volume_write(fixture->volume, file, data, size, 0, false), size);
}

/* Its link tree is one block, which no search of a directory reads. */
static struct medium medium_with_every_kind(void)
{
    struct geometry geometry = geometry_tiny(12);
    geometry.chunk_size = CHUNK;
    geometry.alpha = geometry.rho = 6;
    assert_ok(geometry_derive(&geometry, NULL));
    struct fixture fixture;
    fixture_start(&fixture, geometry, 0);
    struct inode *top = fixture_make(&fixture, NULL, "d", S_IFDIR);
    for (char name[2] = "0"; *name < '0' + NAMES; ++*name)
        fixture_make(&fixture, top, name, S_IFREG);
    write_noise(&fixture, fixture_make(&fixture, top, "large", S_IFREG), SIZE, 1);
    struct inode *linked = fixture_make(&fixture, top, "linked", S_IFREG);
    write_noise(&fixture, linked, CHUNK, 2);
    assert_ok(volume_link(fixture.volume, linked, top, "too"));
    assert_ok(volume_close(fixture.volume));
    return fixture.medium;
}

/* Goes through the pages of objects and tables, starting from 0. */
static bool next_used_page(const struct medium *medium, uint64_t *page)
{
    for (*page = max_u64(*page + 1, GROUPS_START); *page < medium->geometry.journal_start;
         ++*page) {
        if (!filler_matches(medium, *page, memory_page(medium_memory(medium), *page)))
            return true;
    }
    return false;
}

static struct medium damaged_copy(const struct medium *sound, uint64_t page, bool bad_sector)
{
    struct medium damaged = medium_copy(sound);
    if (bad_sector)
        medium_memory(&damaged)->bad_page = page;
    else
        *memory_page(medium_memory(&damaged), page) ^= 1;
    return damaged;
}

typedef int64_t change(struct volume *volume, struct inode *top);

static int64_t link_a_plain_file(struct volume *volume, struct inode *top)
{
    struct inode *file;
    TRY(volume_lookup(volume, top, "0", &file));
    return volume_link(volume, file, top, "new");
}

static int64_t unlink_a_link(struct volume *volume, struct inode *top)
{
    return volume_unlink(volume, top, "too");
}

static int64_t unlink_a_large_file(struct volume *volume, struct inode *top)
{
    return volume_unlink(volume, top, "large");
}

static int64_t rename_over_a_large_file(struct volume *volume, struct inode *top)
{
    return volume_rename(volume, top, "linked", top, "large", 0);
}

static int64_t rename_the_directory(struct volume *volume, struct inode *top)
{
    (void)top;
    return volume_rename(volume, volume_root(volume), "d", volume_root(volume), "e", 0);
}

static int64_t shorten(struct volume *volume, struct inode *top)
{
    struct inode *file;
    TRY(volume_lookup(volume, top, "large", &file));
    return volume_setattr(volume, file, SET_SIZE, &(struct stat){.st_size = CHUNK + 1});
}

static int64_t copy(struct volume *volume, struct inode *top)
{
    struct inode *from;
    struct inode *to;
    TRY(volume_lookup(volume, top, "large", &from));
    TRY(volume_lookup(volume, top, "1", &to));
    return volume_copy(volume, from, 0, to, 0, SIZE);
}

/* The commit before the close leaves the image loose, so that the close has to recount. */
static int64_t unlink_an_open_file(struct volume *volume, struct inode *top)
{
    struct inode *file;
    TRY(volume_lookup(volume, top, "large", &file));
    assert_ok(volume_file_open(volume, file));
    TRY(volume_unlink(volume, top, "large"));
    assert_ok(volume_sync(volume));
    return 0;
}

static change *const changes[] = {
    link_a_plain_file,
    unlink_a_link,
    unlink_a_large_file,
    rename_over_a_large_file,
    rename_the_directory,
    shorten,
    copy,
    unlink_an_open_file,
};

static void close_around_damage(struct fixture *fixture)
{
    int result = volume_close(TAKE(fixture->volume));
    assert_ok(result == -ERR_UNERASED ? 0 : result);
}

/* Returns whether the change was refused. */
static bool try_change(const struct medium *medium, change *make)
{
    struct fixture fixture = {*medium};
    struct inode *other;
    if (volume_open(medium, &fixture.options, &fixture.volume, NULL) < 0)
        return false; /* it was the root object */
    struct inode *root = volume_root(fixture.volume);
    int made = volume_create(fixture.volume, root, "other", &(struct new_file){S_IFREG}, &other);
    struct inode *top;
    int64_t result = volume_lookup(fixture.volume, root, "d", &top);
    if (result == 0)
        result = make(fixture.volume, top);
    assert_true(result >= 0 || result == -ERR_DAMAGED || result == -EIO);
    close_around_damage(&fixture);
    fixture_reopen(&fixture);
    assert_int_equal(volume_lookup(fixture.volume, volume_root(fixture.volume), "other", &other),
                     made);
    close_around_damage(&fixture);
    return result < 0;
}

static void no_commit_fails(bool bad_sector)
{
    CLEANUP(medium_free) struct medium sound = medium_with_every_kind();
    for (size_t i = 0; i < sizeof changes / sizeof *changes; i++) {
        unsigned refusals = 0;
        for (uint64_t page = 0; next_used_page(&sound, &page);) {
            CLEANUP(medium_free) struct medium damaged = damaged_copy(&sound, page, bad_sector);
            refusals += try_change(&damaged, changes[i]);
        }
        assert_true(refusals > 0);
    }
}

static void a_changed_page_fails_no_commit(void **state)
{
    (void)state;
    no_commit_fails(false);
}

static void a_bad_sector_fails_no_commit(void **state)
{
    (void)state;
    no_commit_fails(true);
}

static void a_bad_sector_in_the_journal_costs_nothing(void **state)
{
    (void)state;
    CLEANUP(medium_free) struct medium sound = medium_with_every_kind();
    for (uint32_t i = 0; i < sound.geometry.journal_pages; i += 5) {
        struct fixture fixture = {damaged_copy(&sound, sound.geometry.journal_start + i, true)};
        fixture_reopen(&fixture);
        assert_ok(volume_close(fixture.volume));
        assert_int_equal(medium_memory(&fixture.medium)->bad_page, 0);
        assert_int_equal(medium_difference(&fixture.medium, &sound), -1);
        medium_free(&fixture.medium);
    }
}

/* Two ways to put a backup in the place of "d/large". */

static void restore_by_truncating(struct fixture *fixture)
{
    struct inode *file = fixture_find(fixture, "d/large");
    assert_ok(volume_setattr(fixture->volume, file, SET_SIZE, &(struct stat){0}));
    write_noise(fixture, file, SIZE, 1);
}

static void restore_by_renaming(struct fixture *fixture)
{
    struct inode *top = fixture_find(fixture, "d");
    write_noise(fixture, fixture_make(fixture, top, "new", S_IFREG), SIZE, 1);
    assert_ok(volume_rename(fixture->volume, top, "new", top, "large", 0));
}

/* Whether the damage is to the data or the indexes of that file. */
static bool has_lost_data(struct fixture *fixture)
{
    struct inode *top;
    struct inode *file;
    uint8_t data[SIZE];
    return volume_open(&fixture->medium, &fixture->options, &fixture->volume, NULL) == 0 &&
           volume_lookup(fixture->volume, volume_root(fixture->volume), "d", &top) == 0 &&
           volume_lookup(fixture->volume, top, "large", &file) == 0 &&
           volume_read(fixture->volume, file, data, SIZE, 0) < 0;
}

static void a_backup_of_the_same_bytes_mends_a_file(void **state)
{
    (void)state;
    CLEANUP(medium_free) struct medium sound = medium_with_every_kind();
    for (unsigned way = 0; way < 4; way++) {
        unsigned mended = 0;
        for (uint64_t page = 0; next_used_page(&sound, &page);) {
            struct fixture fixture = {damaged_copy(&sound, page, way / 2)};
            bool lost = has_lost_data(&fixture);
            if (lost)
                (way % 2 ? restore_by_truncating : restore_by_renaming)(&fixture);
            assert_ok(volume_close(fixture.volume));
            if (lost) {
                assert_int_equal(medium_difference(&fixture.medium, &sound), -1);
                assert_int_equal(medium_memory(&fixture.medium)->bad_page, 0);
            }
            mended += lost;
            medium_free(&fixture.medium);
        }
        assert_true(mended > SIZE / CHUNK);
    }
}

/* Deletes "d/large" while another deleted file is open, and returns the result of the close. */
static int delete_beside_an_orphan(const struct medium *medium)
{
    struct fixture fixture = {*medium};
    fixture_reopen(&fixture);
    struct inode *top = fixture_find(&fixture, "d");
    struct inode *orphan = fixture_make(&fixture, top, "orphan", S_IFREG);
    assert_ok(volume_file_open(fixture.volume, orphan));
    write_noise(&fixture, orphan, CHUNK, 3);
    assert_ok(volume_unlink(fixture.volume, top, "orphan"));
    assert_ok(volume_unlink(fixture.volume, top, "large"));
    assert_ok(volume_sync(fixture.volume));
    return volume_close(fixture.volume);
}

static void deleted_data_under_a_lost_table_is_erased(void **state)
{
    (void)state;
    CLEANUP(medium_free) struct medium before = medium_with_every_kind();
    CLEANUP(medium_free) struct medium after = medium_copy(&before);
    assert_ok(delete_beside_an_orphan(&after));
    const struct geometry *geometry = &before.geometry;
    unsigned tried = 0;
    for (uint64_t group = 0; group < geometry->groups; group++) {
        uint64_t first = group_page(geometry, group, 0);
        if (memcmp(memory_page(medium_memory(&before), first),
                   memory_page(medium_memory(&after), first),
                   (size_t)geometry->group_pages * PAGE_BYTES) == 0)
            continue;
        CLEANUP(medium_free)
        struct medium damaged = damaged_copy(&before, table_page(geometry, group, 0), false);
        assert_ok(delete_beside_an_orphan(&damaged));
        assert_int_equal(medium_difference(&damaged, &after), -1);
        tried++;
    }
    assert_true(tried > 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_changed_page_fails_no_commit),
        cmocka_unit_test(a_bad_sector_fails_no_commit),
        cmocka_unit_test(a_bad_sector_in_the_journal_costs_nothing),
        cmocka_unit_test(a_backup_of_the_same_bytes_mends_a_file),
        cmocka_unit_test(deleted_data_under_a_lost_table_is_erased),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
