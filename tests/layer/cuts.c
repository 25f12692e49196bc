/*
 * cuts IMAGE LOG PASSPHRASE STATES: replays a log that `layer` recorded, from IMAGE as it was
 * before, and cuts the power before each flush, or as many as make about STATES crash states.
 *
 * Each state must recover to the bytes of a fresh build of its contents. For each, a line is
 * printed: the offset in LOG of the flush that it came before, and then DIRECTORY/NAME:SHA256 for
 * each file in a directory of the root.
 */
#include "fs/image/image.h"
#include "tests/crash/power.h"
#include "tests/crash/rebuild.h"
#include "tests/support/unit.h"

#include <limits.h>
#include <openssl/sha.h>
#include <stdio.h>

enum { NAME_BYTES = NAME_MAX + 1 };

static struct buffer read_whole(const char *path)
{
    FILE *file = fopen(path, "rb");
    assert_non_null(file);
    struct buffer contents = {0};
    uint8_t block[1 << 16];
    for (size_t size = sizeof block; size == sizeof block;) {
        size = fread(block, 1, sizeof block, file);
        write_bytes(&contents, block, size);
    }
    assert_ok(write_end(&contents));
    assert_ok(fclose(file));
    return contents;
}

static void print_file(struct volume *volume, struct inode *file)
{
    struct stat status;
    volume_stat(volume, file, &status);
    AUTO_FREE uint8_t *data = malloc(status.st_size + 1);
    assert_int_equal(volume_read(volume, file, data, status.st_size, 0), status.st_size);
    uint8_t digest[SHA256_DIGEST_LENGTH];
    SHA256(data, status.st_size, digest);
    for (size_t i = 0; i < sizeof digest; i++)
        printf("%02x", digest[i]);
}

/* Looks up the entry that has this rank, if there is one. */
static struct inode *entry_at(struct volume *volume, struct inode *directory, uint64_t rank,
                              char name[NAME_BYTES])
{
    struct inode *inode = NULL;
    if (volume_select(volume, directory, rank, name) == 0)
        assert_ok(volume_lookup(volume, directory, name, &inode));
    return inode;
}

static void print_files(struct volume *volume)
{
    char outer[NAME_BYTES];
    char inner[NAME_BYTES];
    struct inode *directory;
    struct inode *file;
    for (uint64_t i = 0; (directory = entry_at(volume, volume_root(volume), i, outer)); i++) {
        for (uint64_t j = 0; (file = entry_at(volume, directory, j, inner)); j++) {
            printf(" %s/%s:", outer, inner);
            print_file(volume, file);
        }
    }
}

static void judge(const struct medium *crashed, const struct medium *scratch, size_t position)
{
    assert_ok(recover(crashed));
    struct volume *volume;
    assert_ok(volume_open(crashed, &(struct volume_options){.read_only = true}, &volume, NULL));
    printf("%zu", position);
    print_files(volume);
    putchar('\n');
    rebuild_digest(volume, scratch);
    assert_int_equal(medium_difference(crashed, scratch), -1);
    assert_ok(volume_close(volume));
}

/* Takes the next entry of the log. A flush has no pages. */
static struct extent next_entry(struct reader *log)
{
    uint64_t offset = read_uint(log, 8);
    uint64_t size = read_uint(log, 8);
    const uint8_t *data = read_bytes(log, size);
    assert_true(!log->failed && offset % PAGE_BYTES == 0 && size % PAGE_BYTES == 0);
    return (struct extent){offset / PAGE_BYTES, size / PAGE_BYTES, (uint8_t *)data};
}

static void replay(struct power *power, const struct buffer *recorded, uint64_t states)
{
    uint64_t flushes = 0;
    for (struct reader log = {recorded->data, recorded->size}; log.left;)
        flushes += next_entry(&log).pages == 0;
    struct medium crashed = power->medium;
    struct medium scratch = power->medium;
    crashed.device = &memory_device_new(crashed.geometry.pages)->device;
    scratch.device = &memory_device_new(scratch.geometry.pages)->device;
    memcpy(medium_memory(&scratch)->data, power->durable, scratch.device->bytes); /* the headers */

    struct rng rng = {1};
    unsigned cuts = 0;
    uint64_t credit = 0;
    for (struct reader log = {recorded->data, recorded->size}; log.left;) {
        size_t position = recorded->size - log.left;
        struct extent entry = next_entry(&log);
        if (entry.pages) {
            assert_ok(power->device.write(&power->device, &entry, 1));
            continue;
        }
        for (credit += states; credit >= flushes; credit -= flushes) {
            power_cut(power, cuts++ % CUTS, &rng, medium_memory(&crashed)->data);
            judge(&crashed, &scratch, position);
        }
        assert_ok(power->device.flush(&power->device));
    }
    crashed.device->close(crashed.device);
    scratch.device->close(scratch.device);
}

int main(int argc, char **argv)
{
    setenv("CMOCKA_TEST_ABORT", "1", 1); /* outside a test, a failure is otherwise silent */
    assert_int_equal(argc, 5);
    AUTO_IMAGE struct image *image = NULL;
    assert_ok(image_open(argv[1], IMAGE_READ, &image, NULL));
    assert_ok(image_unlock(image, &(struct secret){(uint8_t *)argv[3], strlen(argv[3])}, NULL));
    CLEANUP(buffer_free) struct buffer before = read_whole(argv[1]);
    CLEANUP(buffer_free) struct buffer log = read_whole(argv[2]);

    CLEANUP(power_free) struct power power = {0};
    power_init(&power, &image->medium);
    power_load(&power, before.data);
    replay(&power, &log, strtoull(argv[4], NULL, 10));
    return 0;
}
