/* The two header copies, under damage and under a power cut while the passphrase changes. */
#include "fs/image/image.h"
#include "tests/crypto/hex.h"

#include <errno.h>
#include <limits.h>

#define SECRET(text) (&(struct secret){.bytes = (uint8_t *)(text), .size = sizeof(text) - 1})

enum { PAGES = 4096 };

/* Keeps only the first and last pages. A cut destroys every page that was not flushed. */
struct ends {
    struct device device;
    uint8_t pages[2][PAGE_BYTES];
    bool unflushed[2];
    int calls_left;
};

static int ends_read(struct device *device, const struct extent *extent, size_t count)
{
    assert_int_equal(count, 1);
    memset(extent->data, 0, PAGE_BYTES);
    if (extent->page == 0 || extent->page == PAGES - 1)
        memcpy(extent->data, ((struct ends *)device)->pages[extent->page != 0], PAGE_BYTES);
    return 0;
}

static int ends_step(struct ends *ends)
{
    if (ends->calls_left-- > 0)
        return 0;
    for (size_t i = 0; i < 2; i++) {
        if (ends->unflushed[i])
            memset(ends->pages[i], 0x55, PAGE_BYTES);
    }
    return -EIO;
}

static int ends_write(struct device *device, const struct extent *extent, size_t count)
{
    struct ends *ends = (struct ends *)device;
    assert_true(count == 1 && (extent->page == 0 || extent->page == PAGES - 1));
    TRY(ends_step(ends));
    memcpy(ends->pages[extent->page != 0], extent->data, PAGE_BYTES);
    ends->unflushed[extent->page != 0] = true;
    return 0;
}

static int ends_flush(struct device *device)
{
    struct ends *ends = (struct ends *)device;
    TRY(ends_step(ends));
    ends->unflushed[0] = ends->unflushed[1] = false;
    return 0;
}

static void ends_close(struct device *device)
{
    struct ends *ends = (struct ends *)device;
    ends->calls_left = INT_MAX;
    ends->unflushed[0] = ends->unflushed[1] = false;
}

static struct ends new_image(void)
{
    struct ends ends = {
        .device = {ends_read, ends_write, ends_flush, ends_close, .bytes = PAGES * PAGE_BYTES},
        .calls_left = INT_MAX,
    };
    struct header header = {.geometry = geometry_default(PAGES), .kdf = {32, 1, 4}};
    uint8_t master[CRYPTO_KEY_SIZE];
    assert_int_equal(header_generate(&header, SECRET("old"), master, NULL), 0);
    header_encode(&header, ends.pages[0]);
    header_encode(&header, ends.pages[1]);
    return ends;
}

static int open_with(struct ends *ends, const struct secret *secret, struct image **image)
{
    TRY(image_open_device(&ends->device, image, NULL));
    return image_unlock(*image, secret, NULL);
}

static int change_passphrase(struct ends *ends, const struct secret *from, const struct secret *to)
{
    AUTO_IMAGE struct image *image = NULL;
    TRY(open_with(ends, from, &image));
    TRY(header_wrap(&image->header, to, image->master, NULL));
    return image_write_header(image);
}

/* `lost` is a copy that is damaged beforehand, or 2 for neither. */
static void cut_every_call(unsigned lost)
{
    const struct ends first = new_image();
    for (int calls = 0, result = -EIO; result == -EIO; calls++) {
        struct ends ends = first;
        if (lost < 2)
            ends.pages[lost][100] ^= 1;
        ends.calls_left = calls;
        result = change_passphrase(&ends, SECRET("old"), SECRET("new"));
        assert_int_equal(result, calls < 4 ? -EIO : 0);

        if (change_passphrase(&ends, SECRET("new"), SECRET("old")) < 0) {
            assert_int_equal(result, -EIO);
            assert_int_equal(change_passphrase(&ends, SECRET("old"), SECRET("old")), 0);
        }
        assert_memory_equal(ends.pages, first.pages, sizeof ends.pages);
    }
}

static void a_cut_leaves_one_passphrase_or_the_other(void **state)
{
    (void)state;
    for (unsigned lost = 0; lost <= 2; lost++)
        cut_every_call(lost);
}

static void the_passphrase_that_is_used_stays(void **state)
{
    (void)state;
    const struct ends before = new_image();
    struct ends after = before;
    assert_int_equal(change_passphrase(&after, SECRET("old"), SECRET("new")), 0);
    for (int use_new = 0; use_new <= 1; use_new++) {
        struct ends ends = before;
        memcpy(ends.pages[1], after.pages[1], PAGE_BYTES);
        AUTO_IMAGE struct image *image = NULL;
        assert_int_equal(open_with(&ends, use_new ? SECRET("new") : SECRET("old"), &image), 0);
        assert_int_equal(image_settle_header(image), 0);
        assert_memory_equal(ends.pages, use_new ? after.pages : before.pages, sizeof ends.pages);
    }
}

static void either_copy_is_enough(void **state)
{
    (void)state;
    const struct ends whole = new_image();
    for (unsigned copy = 0; copy < 2; copy++) {
        for (size_t byte = 0; byte <= HEADER_BYTES; byte++) {
            struct ends ends = whole;
            ends.pages[copy][byte] ^= 0x10;
            AUTO_IMAGE struct image *image = NULL;
            assert_int_equal(image_open_device(&ends.device, &image, NULL), 0);
            assert_false(image_copy_is_current(image, copy));
            assert_true(image_copy_is_current(image, !copy));
        }
    }
}

/* Someone without the key can renew the checksum, but not the MAC. */
static void every_field_is_authenticated(void **state)
{
    (void)state;
    const struct ends whole = new_image();
    const size_t checksum = HEADER_BYTES - CRYPTO_HASH_SIZE;
    for (size_t byte = 0; byte < checksum; byte += 4) {
        struct ends ends = whole;
        ends.pages[0][byte] ^= 1;
        crypto_sha256(ends.pages[0], checksum, ends.pages[0] + checksum);
        struct header header;
        uint8_t master[CRYPTO_KEY_SIZE];
        uint8_t opener[CRYPTO_WRAPPED_SIZE];
        if (header_decode(ends.pages[0], &header, NULL) == 0)
            assert_true(header_unlock(&header, SECRET("old"), master, opener, NULL) < 0);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_cut_leaves_one_passphrase_or_the_other),
        cmocka_unit_test(the_passphrase_that_is_used_stays),
        cmocka_unit_test(either_copy_is_enough),
        cmocka_unit_test(every_field_is_authenticated),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
