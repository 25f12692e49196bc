/* Small writes that do not wait to read their chunks. */
#include "fs/format/object.h"
#include "tests/volume/fixture.h"

#include <errno.h>

enum { CHUNK = 16384, CHUNKS = 200, SIZE = CHUNKS * CHUNK, RUN = 40 };

/* A volume with background threads, and a file of which nothing is cached. */
static struct inode *start_with(struct fixture *fixture, const uint8_t *data, size_t size)
{
    struct geometry geometry = geometry_tiny(200);
    fixture_start(fixture, geometry, 0);
    struct inode *file = fixture_make(fixture, NULL, "f", S_IFREG);
    assert_int_equal(volume_write(fixture->volume, file, data, size, 0, false), size);
    fixture->options.background = true;
    fixture_reopen(fixture);
    return fixture_find(fixture, "f");
}

static void change_at_random(struct volume *volume, struct inode *file, uint8_t *data,
                             struct rng *rng, uint64_t *offset)
{
    uint8_t got[3000];
    size_t size = 1 + rng_below(rng, sizeof got);
    uint64_t choice = rng_below(rng, 20);
    /* Half the time it stays near the last change, to meet the partial chunk that this left. */
    *offset = (rng_below(rng, 2) ? rng_next(rng) : *offset + rng_below(rng, 2000)) % (SIZE - size);
    if (choice == 0) {
        assert_int_equal(volume_read(volume, file, got, size, *offset), size);
        assert_memory_equal(got, data + *offset, size);
    } else if (choice == 1) {
        uint64_t from = *offset - *offset % CHUNK;
        uint64_t to = (from + CHUNK) % SIZE;
        assert_int_equal(volume_copy(volume, file, from, file, to, CHUNK), CHUNK);
        memcpy(data + to, data + from, CHUNK);
    } else {
        rng_fill(rng, data + *offset, size);
        assert_int_equal(volume_write(volume, file, data + *offset, size, *offset, false), size);
    }
}

static void scattered_writes_give_the_bytes_of_one_write(void **state)
{
    (void)state;
    for (uint64_t seed = 0; seed < test_scaled(3); seed++) {
        struct rng rng = {seed};
        uint8_t *data = test_calloc(1, SIZE);
        /* Chunks end early, so that some writes lie beyond what is stored. */
        for (size_t at = 0; at < SIZE; at += CHUNK)
            rng_fill(&rng, data + at, rng_below(&rng, CHUNK + 1));
        struct fixture scattered;
        struct inode *file = start_with(&scattered, data, SIZE);
        uint64_t offset = 0;
        for (int i = 0; i < 600; i++)
            change_at_random(scattered.volume, file, data, &rng, &offset);
        struct fixture direct;
        start_with(&direct, data, SIZE);
        fixture_end_equal(&scattered, &direct);
        test_free(data);
    }
}

static void damage_chunk(const struct medium *medium, const uint8_t *chunk)
{
    uint8_t cipher[CHUNK];
    object_seal(medium->keys, OBJECT_DATA, chunk, CHUNK, cipher);
    uint8_t *stored = memmem(medium_memory(medium)->data, medium->device->bytes, cipher, 64);
    assert_non_null(stored);
    *stored ^= 1;
}

/* Writes a byte into each of a run of chunks, the last of which is damaged. */
static struct inode *write_into_damage(struct fixture *fixture, uint8_t *data)
{
    rng_fill(&(struct rng){1}, data, SIZE);
    struct inode *file = start_with(fixture, data, SIZE);
    damage_chunk(&fixture->medium, data + (size_t)RUN * CHUNK);
    assert_int_equal(volume_write(fixture->volume, file, "x", 1, RUN * CHUNK + 5, false),
                     -ERR_DAMAGED);
    for (size_t at = 5; at < (size_t)(RUN + 1) * CHUNK; at += CHUNK) {
        data[at] = 'x';
        assert_int_equal(volume_write(fixture->volume, file, "x", 1, at, false), 1);
    }
    return file;
}

static void nothing_is_kept_after_a_write_that_cannot_be(void **state)
{
    (void)state;
    struct fixture fixture;
    uint8_t *data = test_malloc(SIZE);
    struct inode *file = write_into_damage(&fixture, data);
    ssize_t later = volume_write(fixture.volume, file, "later", 5, SIZE, false);
    assert_true(later == 5 || later == -EROFS);
    assert_int_equal(volume_sync(fixture.volume), -ERR_DAMAGED);
    assert_int_equal(volume_write(fixture.volume, file, "x", 1, 0, false), -EROFS);
    assert_int_equal(volume_close(fixture.volume), -ERR_DAMAGED);

    assert_ok(volume_open(&fixture.medium, &fixture.options, &fixture.volume, NULL));
    assert_int_equal(fixture_stat(&fixture, "f").st_size, SIZE);
    assert_ok(volume_unlink(fixture.volume, volume_root(fixture.volume), "f"));
    fixture_end_empty(&fixture);
    test_free(data);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(scattered_writes_give_the_bytes_of_one_write),
        cmocka_unit_test(nothing_is_kept_after_a_write_that_cannot_be),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
