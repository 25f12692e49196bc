#include "fs/parity/parity.h"
#include "tests/support/striped.h"
#include "tests/support/unit.h"

#include <errno.h>
#include <string.h>

enum { USUAL_ROWS = 12, SECTOR_BYTES = 512 };

/* A copy of a sound image, on a disk that can have bad sectors and lose its power. */
struct disk {
    struct device device;
    struct stripes stripes;
    struct memory_device *sound;
    uint64_t pages;
    uint8_t *data;
    uint8_t *durable;
    bool *bad;            /* for each page: it cannot be read until it is written */
    unsigned bad_reads;   /* the failure that takes this to 0 is the last */
    unsigned writes_left; /* the write that takes this to 0 is the last before a power cut */
    struct rng rng;
};

static uint8_t *page_of(const struct disk *disk, uint64_t page)
{
    return disk->data + page * PAGE_BYTES;
}

static int disk_read(struct device *device, const struct extent *extents, size_t count)
{
    struct disk *disk = (struct disk *)device;
    for (const struct extent *at = extents; at < extents + count; at++) {
        if (at->page + at->pages > device->bytes / PAGE_BYTES)
            abort();
        bool *bad = memchr(disk->bad + at->page, true, at->pages);
        if (bad && disk->bad_reads && !--disk->bad_reads)
            *bad = false;
        if (bad)
            return -EIO;
        memcpy(at->data, page_of(disk, at->page), (size_t)at->pages * PAGE_BYTES);
    }
    return 0;
}

static int disk_write(struct device *device, const struct extent *extents, size_t count)
{
    struct disk *disk = (struct disk *)device;
    for (const struct extent *at = extents; at < extents + count; at++) {
        memcpy(page_of(disk, at->page), at->data, (size_t)at->pages * PAGE_BYTES);
        memset(disk->bad + at->page, false, at->pages);
    }
    if (!disk->writes_left || --disk->writes_left)
        return 0;
    for (size_t at = 0; at < device->bytes; at += SECTOR_BYTES)
        if (rng_below(&disk->rng, 2))
            memcpy(disk->data + at, disk->durable + at, SECTOR_BYTES);
    return -ENODEV;
}

static int disk_flush(struct device *device)
{
    struct disk *disk = (struct disk *)device;
    memcpy(disk->durable, disk->data, device->bytes);
    return 0;
}

static void disk_reset(struct disk *disk)
{
    disk->device.bytes = disk->sound->device.bytes;
    memcpy(disk->data, disk->sound->data, disk->device.bytes);
    memset(disk->bad, false, disk->pages);
}

static struct disk disk_new(uint32_t mib, uint32_t parity_rows)
{
    struct disk disk = {{disk_read, disk_write, disk_flush}, .pages = (uint64_t)mib * ROWS};
    disk.sound = striped_new(mib, parity_rows, &disk.stripes);
    disk.data = malloc(disk.sound->device.bytes);
    disk.durable = malloc(disk.sound->device.bytes);
    disk.bad = malloc(disk.pages);
    if (!disk.data || !disk.durable || !disk.bad)
        abort();
    disk_reset(&disk);
    return disk;
}

static void disk_free(struct disk *disk)
{
    disk->sound->device.close(&disk->sound->device);
    free(disk->data);
    free(disk->durable);
    free(disk->bad);
}

#define AUTO_DISK CLEANUP(disk_free) struct disk

enum loss { ZEROED, SCRAMBLED, UNREADABLE, LOSSES };

static void lose(struct disk *disk, uint64_t page, uint64_t pages, enum loss loss)
{
    if (loss == ZEROED)
        memset(page_of(disk, page), 0, pages * PAGE_BYTES);
    else
        rng_fill(&disk->rng, page_of(disk, page), pages * PAGE_BYTES);
    memset(disk->bad + page, loss == UNREADABLE, pages);
}

static uint64_t wrong_pages(const struct disk *disk)
{
    uint64_t count = 0;
    for (uint64_t page = 0; page < disk->pages; page++)
        count += memcmp(page_of(disk, page), memory_page(disk->sound, page), PAGE_BYTES) != 0;
    return count;
}

/* As someone who knows nothing of the image. */
static struct parity_check mend(struct disk *disk)
{
    struct stripes found;
    assert_ok(parity_locate(&disk->device, NULL, &found, NULL));
    assert_true(stripes_equal(&found, &disk->stripes));
    disk->device.bytes = disk->sound->device.bytes;
    struct parity_check check = {&disk->device, &disk->stripes, .mend = true};
    assert_ok(parity_check(&check));
    return check;
}

static void assert_mended(struct disk *disk)
{
    uint64_t wrong = wrong_pages(disk);
    struct parity_check check = mend(disk);
    assert_int_equal(check.flawed, wrong);
    assert_int_equal(check.mendable, wrong);
    assert_int_equal(wrong_pages(disk), 0);
}

static uint8_t field_product(uint8_t a, uint8_t b)
{
    unsigned product = 0;
    for (unsigned shifted = a; b; b >>= 1, shifted = shifted << 1 ^ (shifted & 0x80 ? 0x11d : 0))
        product ^= b & 1 ? shifted : 0;
    return product;
}

static uint8_t field_inverse(uint8_t a)
{
    uint8_t inverse = 1;
    while (field_product(a, inverse) != 1)
        inverse++;
    return inverse;
}

static void parity_is_what_the_format_defines(void **state)
{
    (void)state;
    AUTO_DISK disk = disk_new(5, USUAL_ROWS);
    for (unsigned p = 253 - USUAL_ROWS; p <= 252; p++) {
        for (size_t at = 0; at < (size_t)5 * PAGE_BYTES; at += 1237) {
            uint8_t sum = 0;
            for (unsigned d = 0; d < ROWS; d++)
                if (d <= 250 - USUAL_ROWS || d == 255)
                    sum ^= field_product(field_inverse(p ^ d), page_of(&disk, (uint64_t)5 * d)[at]);
            assert_int_equal(page_of(&disk, (uint64_t)5 * p)[at], sum);
        }
    }
}

static void the_ladder_has_five_significant_bits(void **state)
{
    (void)state;
    uint32_t rung = STRIPES_MIN;
    for (uint32_t count = STRIPES_MIN; count < 1 << 16; count++) {
        if (count >> __builtin_ctz(count) >= 32)
            continue;
        assert_int_equal(rung, count);
        rung = stripes_next_size(rung);
    }
}

/* One that starts within a page reaches into one more. */
static uint64_t four_percent(const struct disk *disk)
{
    return divide_up(disk->pages * 4, 100) + 1;
}

static void any_stretch_of_four_percent_is_mended(void **state)
{
    (void)state;
    AUTO_DISK disk = disk_new(2, USUAL_ROWS);
    uint64_t pages = four_percent(&disk);
    uint64_t last = disk.pages - pages;
    for (uint64_t first = 0; first <= last; first++) {
        /* All that meet the hashes or an end, and a sample of the rest. */
        if (first > 2 && first + 2 * pages < last && rng_below(&disk.rng, 512) >= test_scaled(16))
            continue;
        lose(&disk, first, pages, first % LOSSES);
        assert_mended(&disk);
    }
}

static void a_cut_end_is_mended_even_without_the_first_header(void **state)
{
    (void)state;
    AUTO_DISK disk = disk_new(9, USUAL_ROWS);
    for (unsigned front = 0; front < 2; front++) {
        uint64_t pages = four_percent(&disk);
        lose(&disk, 0, front, SCRAMBLED);
        lose(&disk, disk.pages - pages, pages, ZEROED);
        disk.device.bytes -= pages * PAGE_BYTES - 100;
        assert_mended(&disk);
    }
    disk.device.bytes = stripe_page(&disk.stripes, 0, hash_row(&disk.stripes, 0)) * PAGE_BYTES;
    assert_int_equal(parity_locate(&disk.device, NULL, &(struct stripes){0}, NULL), -ERR_TRUNCATED);
}

/* With the most parity a band is narrow, so this image takes several rounds of them. */
static void scattered_losses_are_mended(void **state)
{
    (void)state;
    const uint32_t shapes[][2] = {{17, USUAL_ROWS}, {3, USUAL_ROWS}, {64, PARITY_ROWS_MAX}};
    for (size_t i = 0; i < (test_scaled(1) > 1 ? 3U : 2U); i++) {
        AUTO_DISK disk = disk_new(shapes[i][0], shapes[i][1]);
        for (unsigned round = 0; round < LOSSES; round++) {
            for (uint64_t lost = 0; lost < divide_up(disk.pages, 200); lost++)
                lose(&disk, rng_below(&disk.rng, disk.pages), 1, round);
            assert_mended(&disk);
        }
    }
}

static void a_stripe_can_lose_as_many_pages_as_it_has_parity(void **state)
{
    (void)state;
    const uint32_t choices[] = {0, 1, USUAL_ROWS, PARITY_ROWS_MAX};
    for (size_t i = 0; i < sizeof choices / sizeof *choices; i++) {
        AUTO_DISK disk = disk_new(2, choices[i]);
        for (uint32_t extra = 0; extra < 2; extra++) {
            /* Stripe 1 is the one that may lose too many. */
            for (uint32_t stripe = 0; stripe < 2; stripe++) {
                while (wrong_pages(&disk) < (stripe + 1) * choices[i] + stripe * extra) {
                    unsigned row = rng_below(&disk.rng, ROWS);
                    if (row_kind(&disk.stripes, row) != ROW_HASH)
                        lose(&disk, stripe_page(&disk.stripes, stripe, row), 1, SCRAMBLED);
                }
            }
            lose(&disk, stripe_page(&disk.stripes, 1, hash_row(&disk.stripes, 0)), 1, ZEROED);
            struct parity_check check = mend(&disk);
            assert_int_equal(wrong_pages(&disk), extra * (choices[i] + 1));
            assert_int_equal(check.flawed - check.mendable, wrong_pages(&disk));
        }
    }
}

static void lose_hashes(struct disk *disk)
{
    for (unsigned copy = 0; copy < HASH_ROWS; copy++)
        lose(disk, stripe_page(&disk->stripes, 0, hash_row(&disk->stripes, copy)),
             disk->stripes.count, ZEROED);
}

static void lost_hashes_are_made_again_only_if_the_parity_agrees(void **state)
{
    (void)state;
    AUTO_DISK disk = disk_new(2, USUAL_ROWS);
    lose_hashes(&disk);
    lose(&disk, 0, 2 * USUAL_ROWS - 2, ZEROED);
    assert_mended(&disk);

    lose_hashes(&disk);
    page_of(&disk, 100)[7] ^= 1;
    assert_int_equal(mend(&disk).mendable, HASH_ROWS);
    assert_int_equal(wrong_pages(&disk), HASH_ROWS + 1);
}

static void a_sector_that_fails_only_for_a_while_is_not_spoiled(void **state)
{
    (void)state;
    AUTO_DISK disk = disk_new(2, USUAL_ROWS);
    for (unsigned failures = 1; failures < 12; failures++) {
        lose_hashes(&disk);
        disk.bad[100] = true;
        disk.bad_reads = failures;
        assert_ok(parity_check(&(struct parity_check){&disk.device, &disk.stripes, true}));
        assert_int_equal(wrong_pages(&disk), 0);
    }
}

static uint64_t flaws_by_the_sum(struct disk *disk)
{
    struct parity_check check = {&disk->device, &disk->stripes, .summed = true};
    assert_ok(parity_check(&check));
    return check.flawed;
}

static void the_sum_of_the_equations_shows_a_miscalculation_in_any(void **state)
{
    (void)state;
    AUTO_DISK disk = disk_new(2, USUAL_ROWS);
    const struct stripes *stripes = &disk.stripes;
    assert_int_equal(flaws_by_the_sum(&disk), 0);
    for (unsigned i = 0; i < USUAL_ROWS; i++) {
        disk_reset(&disk);
        unsigned row = parity_row(stripes, i);
        uint8_t *parity = page_of(&disk, stripe_page(stripes, 1, row));
        parity[i] ^= 1;
        assert_int_equal(flaws_by_the_sum(&disk), 1);
        for (unsigned copy = 0; copy < HASH_ROWS; copy++) {
            uint8_t *hashes = page_of(&disk, stripe_page(stripes, 1, hash_row(stripes, copy)));
            page_hash(parity, hashes + hash_offset(stripes, row));
            hash_page_finish(stripes, 1, hashes);
        }
        assert_int_equal(flaws_by_the_sum(&disk), 1);
    }
}

static void another_images_header_is_not_believed(void **state)
{
    (void)state;
    AUTO_DISK disk = disk_new(2, USUAL_ROWS);
    struct stripes other = disk.stripes;
    other.mark[0] ^= 1;
    struct parity_check check = {&disk.device, &other, .mend = true};
    assert_ok(parity_check(&check));
    assert_int_equal(check.flawed, 2 * HASH_ROWS);
    assert_int_equal(wrong_pages(&disk), 0);
}

static void power_may_be_cut_at_any_write(void **state)
{
    (void)state;
    AUTO_DISK disk = disk_new(2, 4);
    for (unsigned without_hashes = 0; without_hashes < 2; without_hashes++) {
        unsigned cuts = 0;
        for (int result = -ENODEV; result; cuts++) {
            lose(&disk, 0, without_hashes ? 6 : 4, ZEROED);
            if (without_hashes)
                lose_hashes(&disk);
            else
                lose(&disk, disk.pages - 8, 8, SCRAMBLED);
            disk_flush(&disk.device);
            disk.writes_left = cuts + 1;
            result = parity_check(&(struct parity_check){&disk.device, &disk.stripes, true});
            assert_true(result == 0 || result == -ENODEV);
            if (result == 0)
                assert_memory_equal(disk.durable, disk.sound->data, disk.device.bytes);
            disk.writes_left = 0;
            assert_mended(&disk);
        }
        assert_true(cuts > 12);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(parity_is_what_the_format_defines),
        cmocka_unit_test(the_ladder_has_five_significant_bits),
        cmocka_unit_test(any_stretch_of_four_percent_is_mended),
        cmocka_unit_test(a_cut_end_is_mended_even_without_the_first_header),
        cmocka_unit_test(scattered_losses_are_mended),
        cmocka_unit_test(a_stripe_can_lose_as_many_pages_as_it_has_parity),
        cmocka_unit_test(lost_hashes_are_made_again_only_if_the_parity_agrees),
        cmocka_unit_test(a_sector_that_fails_only_for_a_while_is_not_spoiled),
        cmocka_unit_test(the_sum_of_the_equations_shows_a_miscalculation_in_any),
        cmocka_unit_test(another_images_header_is_not_believed),
        cmocka_unit_test(power_may_be_cut_at_any_write),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
