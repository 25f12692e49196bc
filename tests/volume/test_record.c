/* The codecs against bytes written out from docs/format.md. */
#include "fs/format/record.h"
#include "tests/volume/fixture.h"

#include <errno.h>

#define BYTES(text) ((struct rbst_bytes){(const uint8_t *)(text), sizeof(text) - 1})

/* The modes 0o100644 and 0o120777. */
#define FILE_MODE "\xa4\x83\x02"
#define LINK_MODE "\xff\xc3\x02"

static void a_record_has_the_documented_bytes(void **state)
{
    (void)state;
    struct geometry geometry = geometry_tiny(4);
    geometry.times = TIMES_EXPLICIT;
    struct rbst_bytes bytes = BYTES(FILE_MODE "\x02\xe8\x07\x05\x03\x09\x02hi");
    struct record record;
    assert_ok(record_parse(&geometry, bytes, &record));
    assert_int_equal(record.mode, S_IFREG | 0644);
    assert_int_equal(record.uid, 1000);
    assert_int_equal(record.gid, 5);
    assert_int_equal(record.time.tv_sec, -2);
    assert_int_equal(record.time.tv_nsec, 9);
    assert_int_equal(record.data.size, 2);

    struct buffer written = {0};
    record_write(&geometry, &record, &written);
    assert_int_equal(written.size, bytes.size);
    assert_memory_equal(written.data, bytes.data, bytes.size);
    buffer_free(&written);
}

static void no_second_encoding_is_accepted(void **state)
{
    (void)state;
    const struct rbst_bytes refused[] = {
        BYTES(FILE_MODE "\x00\x80\x00\x00\x00"),     /* a padded varint */
        BYTES(FILE_MODE "\x00\x00\x00\x00\x00"),     /* a byte too many */
        BYTES(FILE_MODE "\x00\x00\x00\x01"),         /* a byte too few */
        BYTES(FILE_MODE "\x02\x00\x00\x00\x00\x00"), /* a time, against the policy */
        BYTES(FILE_MODE "\x04\x00\x00\x00\x00"),     /* an empty attribute list */
        BYTES(FILE_MODE "\x08\x00\x00\x00"),         /* an unknown flag */
        BYTES(FILE_MODE "\x01"),                     /* a stub with permissions */
        BYTES(LINK_MODE "\x00\x00\x00\x00"),         /* an empty target */
    };
    struct geometry geometry = geometry_tiny(4);
    struct record record;
    assert_ok(record_parse(&geometry, BYTES(FILE_MODE "\x00\x00\x00\x00"), &record));
    assert_ok(record_parse(&geometry, BYTES(LINK_MODE "\x00\x00\x00\x01t"), &record));
    for (size_t i = 0; i < sizeof refused / sizeof *refused; i++)
        assert_int_equal(record_parse(&geometry, refused[i], &record), -ERR_DAMAGED);
}

static void attributes_must_be_in_order(void **state)
{
    (void)state;
    assert_ok(xattrs_check(BYTES("\x01x\x00\x01y\x01v")));
    assert_int_equal(xattrs_check(BYTES("\x01y\x00\x01x\x00")), -ERR_DAMAGED);
    assert_int_equal(xattrs_check(BYTES("\x01x\x00\x01x\x00")), -ERR_DAMAGED);
    assert_int_equal(xattrs_check(BYTES("\x00\x00")), -ERR_DAMAGED);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_record_has_the_documented_bytes),
        cmocka_unit_test(no_second_encoding_is_accepted),
        cmocka_unit_test(attributes_must_be_in_order),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
