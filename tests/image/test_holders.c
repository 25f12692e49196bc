/* Changes of holders: any order gives one header, and a power cut leaves the set before or after.
 */
#include "fs/image/image.h"
#include "tests/crypto/hex.h"
#include "tests/support/support.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>

/* The device is longer than the image, and the image's size is not a round one. */
enum { PAGES = 4099, DEVICE_PAGES = 4200, SECTOR_BYTES = 512, PEOPLE = 4, STEPS = 5 };

/* Keeps the two header pages. A cut keeps some sectors of a write that was not flushed. */
struct disk {
    struct device device;
    uint8_t durable[2][PAGE_BYTES];
    uint8_t current[2][PAGE_BYTES];
    int calls_left;
    unsigned kept_sectors; /* a bit for each */
};

static int disk_read(struct device *device, const struct extent *extent, size_t count)
{
    assert_int_equal(count, 1);
    memset(extent->data, 0, PAGE_BYTES);
    if (extent->page == 0 || extent->page == PAGES - 1)
        memcpy(extent->data, ((struct disk *)device)->current[extent->page != 0], PAGE_BYTES);
    return 0;
}

static int disk_write(struct device *device, const struct extent *extent, size_t count)
{
    struct disk *disk = (struct disk *)device;
    assert_true(count == 1 && (extent->page == 0 || extent->page == PAGES - 1));
    memcpy(disk->current[extent->page != 0], extent->data, PAGE_BYTES);
    return disk->calls_left-- > 0 ? 0 : -EIO;
}

static int disk_flush(struct device *device)
{
    struct disk *disk = (struct disk *)device;
    memcpy(disk->durable, disk->current, sizeof disk->durable);
    return disk->calls_left-- > 0 ? 0 : -EIO;
}

/* The power goes, and comes back. */
static void disk_close(struct device *device)
{
    struct disk *disk = (struct disk *)device;
    for (size_t copy = 0; copy < 2; copy++) {
        for (size_t at = 0; at < PAGE_BYTES; at += SECTOR_BYTES) {
            if (disk->kept_sectors >> at / SECTOR_BYTES & 1)
                memcpy(disk->durable[copy] + at, disk->current[copy] + at, SECTOR_BYTES);
        }
    }
    memcpy(disk->current, disk->durable, sizeof disk->current);
    disk->calls_left = INT_MAX;
}

/* Each person has either of two passphrases, or none. Person 0 has no label. */
struct set {
    unsigned passphrase[PEOPLE];
};

struct fixture {
    struct hex master;
    struct header first; /* only person 0, with passphrase 1 */
    struct holder holders[PEOPLE][3];
};

static struct secret secret_of(char text[2], unsigned person, unsigned passphrase)
{
    text[0] = (char)('a' + person);
    text[1] = (char)('0' + passphrase);
    return (struct secret){(uint8_t *)text, 2};
}

static int prepare(void **state)
{
    static struct fixture fixture;
    *state = &fixture;
    fixture.master = hex(COUNTING_KEY);
    fixture.first = (struct header){geometry_default(PAGES), {8, 1, 1}};
    char text[2];
    struct secret secret = secret_of(text, 0, 1);
    TRY(header_wrap(&fixture.first, &secret, fixture.master.bytes, NULL));
    for (unsigned person = 0; person < PEOPLE; person++) {
        for (unsigned passphrase = 1; passphrase <= 2; passphrase++) {
            struct holder *holder = &fixture.holders[person][passphrase];
            memset(holder->label, 'z' - (int)person, person * HOLDER_LABEL_MAX / (PEOPLE - 1));
            secret = secret_of(text, person, passphrase);
            TRY(header_wrap_holder(&fixture.first, &secret, fixture.master.bytes, holder, NULL));
        }
    }
    return 0;
}

static struct disk disk_of(const struct header *header)
{
    struct disk disk = {
        .device = {disk_read, disk_write, disk_flush, disk_close,
                   .bytes = DEVICE_PAGES * PAGE_BYTES, .fixed_size = true},
        .calls_left = INT_MAX,
    };
    header_encode(header, disk.current[0]);
    header_encode(header, disk.current[1]);
    memcpy(disk.durable, disk.current, sizeof disk.durable);
    return disk;
}

static struct image *open_by_master(struct fixture *fixture, struct disk *disk)
{
    struct image *image;
    assert_int_equal(image_open_device(&disk->device, &image, NULL), 0);
    struct secret key = {fixture->master.bytes, CRYPTO_KEY_SIZE, .is_master = true};
    assert_int_equal(image_unlock(image, &key, NULL), 0);
    return image;
}

/* Adds, changes or removes one holder. */
static int change(struct fixture *fixture, struct disk *disk, unsigned person, unsigned passphrase)
{
    AUTO_IMAGE struct image *image = open_by_master(fixture, disk);
    struct header header = image->header;
    struct holders holders;
    assert_int_equal(header_get_holders(&header, image->master, &holders), 0);
    const struct holder *old = holders_find_label(&holders, fixture->holders[person][1].label);
    if (old)
        holders_remove(&holders, old);
    if (passphrase)
        assert_int_equal(holders_add(&holders, &fixture->holders[person][passphrase], NULL), 0);
    assert_int_equal(header_set_holders(&header, image->master, &holders), 0);
    return image_replace_header(image, &header);
}

/* Makes a change, and before it the same change with a cut at each of its calls. */
static void change_with_cuts(struct fixture *fixture, struct disk *disk, struct rng *rng,
                             unsigned person, unsigned passphrase)
{
    const struct disk before = *disk;
    assert_int_equal(change(fixture, disk, person, passphrase), 0);
    for (int calls = 0; calls < 4; calls++) {
        struct disk cut = before;
        cut.calls_left = calls;
        cut.kept_sectors = (unsigned)rng_below(rng, 256);
        assert_int_equal(change(fixture, &cut, person, passphrase), -EIO);

        struct image *image = open_by_master(fixture, &cut);
        uint8_t page[PAGE_BYTES];
        header_encode(&image->header, page);
        image_close(image);
        assert_true(memcmp(page, before.durable[0], PAGE_BYTES) == 0 ||
                    memcmp(page, disk->durable[0], PAGE_BYTES) == 0);
        assert_int_equal(change(fixture, &cut, person, passphrase), 0);
        assert_memory_equal(cut.durable, disk->durable, sizeof cut.durable);
    }
}

static struct disk wander_to(struct fixture *fixture, struct set goal, struct rng *rng)
{
    struct disk disk = disk_of(&fixture->first);
    struct set set = {{1}};
    for (unsigned step = 0; step < STEPS || memcmp(&set, &goal, sizeof set) != 0; step++) {
        unsigned person = (unsigned)rng_below(rng, PEOPLE);
        unsigned passphrase = step < STEPS ? (unsigned)rng_below(rng, 3) : goal.passphrase[person];
        if (set.passphrase[person] != passphrase)
            change_with_cuts(fixture, &disk, rng, person, passphrase);
        set.passphrase[person] = passphrase;
    }
    return disk;
}

static void assert_opened_only_by(struct disk *disk, struct set set)
{
    for (unsigned person = 0; person < PEOPLE; person++) {
        for (unsigned passphrase = 1; passphrase <= 2; passphrase++) {
            AUTO_IMAGE struct image *image = NULL;
            char text[2];
            struct secret secret = secret_of(text, person, passphrase);
            assert_int_equal(image_open_device(&disk->device, &image, NULL), 0);
            assert_int_equal(image_unlock(image, &secret, NULL),
                             set.passphrase[person] == passphrase ? 0 : -ERR_WRONG_SECRET);
        }
    }
}

static void every_order_and_cut_ends_in_one_header(void **state)
{
    struct fixture *fixture = *state;
    const struct set goals[] = {{{1}}, {{0}}, {{0, 2}}, {{2, 1, 2, 1}}};
    struct rng rng = {18};
    for (unsigned round = 0; round < test_scaled(4); round++) {
        struct set goal = goals[round % 4];
        struct disk one = wander_to(fixture, goal, &rng);
        struct disk other = round % 4 ? wander_to(fixture, goal, &rng) : disk_of(&fixture->first);
        assert_memory_equal(one.durable, other.durable, sizeof one.durable);
        assert_opened_only_by(&one, goal);
    }
}

/* After a cut, the new holder is in the last copy alone, and that is the one written first. */
static void a_second_cut_keeps_the_holder_who_made_it(void **state)
{
    struct fixture *fixture = *state;
    struct disk split = disk_of(&fixture->first);
    split.calls_left = 1;
    assert_int_equal(change(fixture, &split, 1, 1), -EIO);
    char text[2];
    struct secret secret = secret_of(text, 1, 1);
    for (int calls = 0; calls < 6; calls++) {
        struct disk disk = split;
        disk.calls_left = calls;
        disk.kept_sectors = 0x0f;
        struct image *image;
        struct holders holders = {.count = 1, .all = {fixture->holders[1][1]}};
        assert_int_equal(image_open_device(&disk.device, &image, NULL), 0);
        assert_int_equal(image_unlock(image, &secret, NULL), 0);
        struct header header = image->header;
        assert_int_equal(header_set_holders(&header, image->master, &holders), 0);
        assert_int_equal(image_replace_header(image, &header), -EIO);
        image_close(image);

        assert_int_equal(image_open_device(&disk.device, &image, NULL), 0);
        assert_int_equal(image_unlock(image, &secret, NULL), 0);
        image_close(image);
    }
}

static void the_set_is_bounded(void **state)
{
    (void)state;
    struct holders holders = {0};
    for (unsigned i = 0; i <= HOLDERS_MAX; i++) {
        struct holder holder = {.wrapped = {(uint8_t)i}};
        snprintf(holder.label, sizeof holder.label, "%u", i);
        assert_int_equal(holders_add(&holders, &holder, NULL), i < HOLDERS_MAX ? 0 : -ENOSPC);
    }
    struct keys *keys;
    assert_int_equal(keys_derive(hex(COUNTING_KEY).bytes, &keys), 0);
    uint8_t bytes[HOLDERS_BYTES];
    struct holders decoded;
    holders_encode(keys, &holders, bytes);
    assert_int_equal(holders_decode(keys, bytes, &decoded), 0);
    assert_memory_equal(&decoded, &holders, sizeof holders);
    keys_free(keys);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_order_and_cut_ends_in_one_header),
        cmocka_unit_test(a_second_cut_keeps_the_holder_who_made_it),
        cmocka_unit_test(the_set_is_bounded),
    };
    return cmocka_run_group_tests(tests, prepare, NULL);
}
