/* File data against a plain array, and the image against that of a file written once. */
#include "fs/format/record.h"
#include "tests/volume/fixture.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { MOST = 40 * PAGE_BYTES, STEPS = 60 };

struct run {
    struct fixture fixture;
    struct inode *file;
    struct rng rng;
    size_t size;
    uint8_t bytes[2 * MOST]; /* zero beyond `size` */
    uint8_t scratch[2 * MOST];
};

/* Favours the inline limit and the edges of chunks. */
static size_t some_offset(struct rng *rng)
{
    switch (rng_below(rng, 4)) {
    case 0:
        return rng_below(rng, 40);
    case 1:
        return rng_below(rng, MOST / PAGE_BYTES) * PAGE_BYTES;
    default:
        return rng_below(rng, (uint64_t)MOST >> rng_below(rng, 6));
    }
}

static void do_write(struct run *run, size_t offset, size_t size)
{
    memset(run->bytes + offset, 0, size);
    rng_fill(&run->rng, run->bytes + offset, rng_below(&run->rng, 3) ? size : size / 3);
    assert_int_equal(
        volume_write(run->fixture.volume, run->file, run->bytes + offset, size, offset, false),
        size);
    run->size = max_u64(run->size, offset + size);
}

static void do_truncate(struct run *run, size_t size)
{
    struct stat values = {.st_size = (off_t)size};
    assert_ok(volume_setattr(run->fixture.volume, run->file, SET_SIZE, &values));
    memset(run->bytes + size, 0, sizeof run->bytes - size);
    run->size = size;
}

static void do_zero(struct run *run, size_t offset, size_t size, bool punch)
{
    int mode = punch ? FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE : FALLOC_FL_ZERO_RANGE;
    assert_ok(volume_fallocate(run->fixture.volume, run->file, mode, offset, size));
    memset(run->bytes + offset, 0, size);
    run->size = punch ? run->size : max_u64(run->size, offset + size);
}

static void do_copy(struct run *run, size_t from, size_t to, size_t size)
{
    size = min_u64(size, run->size - min_u64(run->size, from));
    bool overlap = from < to + size && to < from + size;
    assert_int_equal(volume_copy(run->fixture.volume, run->file, from, run->file, to, size),
                     overlap ? -EINVAL : (ssize_t)size);
    if (overlap || !size)
        return;
    memcpy(run->bytes + to, run->bytes + from, size);
    run->size = max_u64(run->size, to + size);
}

static void step(struct run *run)
{
    size_t offset = some_offset(&run->rng);
    size_t size = 1 + some_offset(&run->rng);
    uint64_t choice = rng_below(&run->rng, 12);
    if (choice < 4) {
        do_write(run, offset, size);
    } else if (choice < 6) {
        do_truncate(run, offset);
    } else if (choice < 8) {
        do_zero(run, offset, size, choice == 6);
    } else if (choice < 10) {
        do_copy(run, offset, some_offset(&run->rng), size);
    } else if (choice == 10) {
        assert_ok(volume_sync(run->fixture.volume));
    } else {
        fixture_reopen(&run->fixture);
        run->file = fixture_find(&run->fixture, "f");
    }
}

static void check(struct run *run)
{
    struct volume *volume = run->fixture.volume;
    assert_int_equal(volume_read(volume, run->file, run->scratch, sizeof run->scratch, 0),
                     run->size);
    assert_true(memcmp(run->scratch, run->bytes, run->size) == 0);
    size_t from = some_offset(&run->rng);
    int64_t data = volume_seek(volume, run->file, from, SEEK_DATA);
    size_t end = data == -ENXIO ? max_u64(from, run->size) : (size_t)data;
    assert_int_equal(bytes_trim(run->bytes + from, end - from), 0);
}

static void any_history_gives_the_same_file(void **state)
{
    (void)state;
    struct geometry geometry = geometry_tiny(40);
    geometry.chunk_size = PAGE_BYTES;
    geometry.index_slots = 3;
    geometry.inline_max = 20;
    assert_ok(geometry_derive(&geometry, NULL));
    for (unsigned seed = 0; seed < test_scaled(60); seed++) {
        struct run *run = test_calloc(1, sizeof *run);
        run->rng.state = seed;
        fixture_start(&run->fixture, geometry, seed % 2 ? 256 << 10 : 0);
        run->fixture.options.background = seed % 4 == 1;
        run->file = fixture_make(&run->fixture, NULL, "f", S_IFREG);
        for (int i = 0; i < STEPS; i++) {
            step(run);
            check(run);
        }
        struct fixture direct;
        fixture_start(&direct, geometry, 0);
        struct inode *file = fixture_make(&direct, NULL, "f", S_IFREG);
        assert_int_equal(volume_write(direct.volume, file, run->bytes, run->size, 0, false),
                         run->size);
        fixture_reopen(&run->fixture); /* gives up the room that fallocate has set aside */
        assert_ok(volume_sync(direct.volume));
        assert_int_equal(fixture_stat(&run->fixture, "f").st_blocks,
                         fixture_stat(&direct, "f").st_blocks);
        fixture_end_equal(&run->fixture, &direct);
        test_free(run);
    }
}

static void the_largest_file_is_cheap(void **state)
{
    (void)state;
    const uint64_t last = (UINT64_C(1) << 60) - 1;
    struct fixture fixture;
    fixture_start(&fixture, geometry_tiny(40), 0);
    struct inode *file = fixture_make(&fixture, NULL, "f", S_IFREG);
    assert_int_equal(volume_write(fixture.volume, file, "x", 1, last, false), 1);
    assert_int_equal(volume_write(fixture.volume, file, "x", 1, last + 1, false), -EFBIG);
    fixture_reopen(&fixture);
    file = fixture_find(&fixture, "f");
    assert_int_equal(volume_seek(fixture.volume, file, 0, SEEK_DATA),
                     last + 1 - fixture.medium.geometry.chunk_size);
    assert_ok(volume_unlink(fixture.volume, volume_root(fixture.volume), "f"));
    fixture_end_empty(&fixture);
}

static void a_deleted_file_lasts_until_its_release(void **state)
{
    (void)state;
    struct fixture fixture;
    fixture_start(&fixture, geometry_tiny(40), 0);
    struct medium empty = medium_copy(&fixture.medium);
    struct volume *volume = fixture.volume;
    struct inode *file = fixture_make(&fixture, NULL, "f", S_IFREG);
    assert_ok(volume_file_open(volume, file));
    assert_ok(volume_unlink(volume, volume_root(volume), "f"));
    assert_int_equal(volume_write(volume, file, "x", 1, 100000, false), 1);
    assert_ok(volume_rest(volume));
    char byte;
    assert_int_equal(volume_read(volume, file, &byte, 1, 100000), 1);
    assert_int_equal(byte, 'x');
    assert_int_not_equal(medium_difference(&fixture.medium, &empty), -1);

    volume_file_release(volume, file);
    assert_ok(volume_rest(volume));
    assert_int_equal(medium_difference(&fixture.medium, &empty), -1);
    assert_int_equal(volume_file_open(volume, file), -ESTALE);
    medium_free(&empty);
    fixture_end_empty(&fixture);
}

static void a_copy_from_a_hole_into_damage_fails(void **state)
{
    (void)state;
    struct fixture fixture;
    fixture_start(&fixture, geometry_tiny(40), 0);
    const struct geometry *geometry = &fixture.medium.geometry;
    uint64_t hole = (uint64_t)geometry->index_slots * geometry->chunk_size;
    struct inode *from = fixture_make(&fixture, NULL, "from", S_IFREG);
    assert_int_equal(volume_write(fixture.volume, from, "x", 1, hole, false), 1);
    fixture_reopen(&fixture);

    /* The lower index has just the slot of that byte. */
    uint8_t cipher[PAGE_BYTES];
    struct slot slots[INDEX_SLOTS_MAX] = {
        {object_seal(fixture.medium.keys, OBJECT_DATA, (const uint8_t *)"x", 1, cipher), 1}};
    CLEANUP(buffer_free) struct buffer index = {0};
    index_write(geometry, slots, &index);
    object_seal(fixture.medium.keys, OBJECT_INDEX, index.data, index.size, cipher);
    uint8_t *stored =
        memmem(medium_memory(&fixture.medium)->data, fixture.medium.device->bytes, cipher, 64);
    assert_non_null(stored);
    *stored ^= 1;

    from = fixture_find(&fixture, "from");
    struct inode *to = fixture_make(&fixture, NULL, "to", S_IFREG);
    assert_int_equal(volume_copy(fixture.volume, from, 0, to, 0, hole + 1), -ERR_DAMAGED);
    assert_int_equal(volume_copy(fixture.volume, from, 0, to, 0, hole), hole);
    assert_ok(volume_close(fixture.volume));
    medium_free(&fixture.medium);
}

static void what_is_available_can_be_written(void **state)
{
    (void)state;
    for (uint64_t groups = 12; groups < 200; groups *= 2) {
        struct fixture fixture;
        fixture_start(&fixture, geometry_tiny(groups), 0);
        struct statvfs space;
        volume_statfs(fixture.volume, &space);
        size_t size = space.f_blocks * PAGE_BYTES;
        uint8_t *data = test_malloc(size);
        rng_fill(&(struct rng){groups}, data, size);
        struct inode *file = fixture_make(&fixture, NULL, "f", S_IFREG);
        ssize_t written = volume_write(fixture.volume, file, data, size, 0, false);
        assert_in_range(written, space.f_bavail * PAGE_BYTES, size - 1);
        assert_int_equal(volume_write(fixture.volume, file, data, size, written, false), -ENOSPC);
        test_free(data);
        assert_ok(volume_unlink(fixture.volume, volume_root(fixture.volume), "f"));
        fixture_end_empty(&fixture);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_history_gives_the_same_file),
        cmocka_unit_test(the_largest_file_is_cheap),
        cmocka_unit_test(a_deleted_file_lasts_until_its_release),
        cmocka_unit_test(a_copy_from_a_hole_into_damage_fails),
        cmocka_unit_test(what_is_available_can_be_written),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
