/* What users write, and what is written back to them: quantities, passphrases and names. */
#include "crypto/secret.h"
#include "fs/cli/options/options.h"
#include "fs/cli/options/quantity.h"
#include "fs/secret/passphrase.h"
#include "tests/crypto/hex.h"

#include <errno.h>
#include <sys/mman.h>

#define COUNT(array) (sizeof(array) / sizeof *(array))
#define BYTES(literal) literal, sizeof(literal) - 1
#define REFUSED UINT64_MAX

struct quantity {
    const char *text;
    uint64_t value;
};

static void check_quantities(int (*parse)(const char *, uint64_t *), const struct quantity *cases,
                             size_t count)
{
    for (size_t i = 0; i < count; i++) {
        uint64_t value = REFUSED;
        assert_int_equal(parse(cases[i].text, &value), cases[i].value == REFUSED ? -EINVAL : 0);
        assert_int_equal(value, cases[i].value);
    }
}

static void quantities(void **state)
{
    (void)state;
    const struct quantity sizes[] = {
        {"4096", 4096},
        {"010", 10},
        {"7B", 7},
        {"4k", 4096},
        {"4KB", 4096},
        {"4 KiB", 4096},
        {"1.5G", 3U << 29},
        {"2T", 2ULL << 40},
        {"8191P", 8191ULL << 50},
        {"8192P", REFUSED},
        {"", REFUSED},
        {"G", REFUSED},
        {"-1G", REFUSED},
        {"1,5G", REFUSED},
        {"1.G", REFUSED},
        {"1.5", REFUSED},
        {"4Gx", REFUSED},
        {"0x10", REFUSED},
        {"18446744073709551617", REFUSED},
    };
    const struct quantity durations[] = {
        {"90", 90},    {"90s", 90},       {"15m", 900},     {"15min", 900},     {"1.5h", 5400},
        {"1d", 86400}, {"0.5s", REFUSED}, {"5ms", REFUSED}, {"1h30m", REFUSED},
    };
    const struct quantity numbers[] = {{"0", 0}, {"12", 12}, {"1.0", REFUSED}, {"1K", REFUSED}};
    check_quantities(parse_size, sizes, COUNT(sizes));
    check_quantities(parse_duration, durations, COUNT(durations));
    check_quantities(parse_number, numbers, COUNT(numbers));
}

static struct text_input input_of(const char *bytes, size_t size)
{
    int fd = memfd_create("text", 0);
    assert_int_equal(pwrite(fd, bytes, size, 0), size);
    return (struct text_input){.fd = fd};
}

static void expect_line(struct text_input *input, const char *expected)
{
    struct secret secret;
    assert_int_equal(passphrase_read(input, &secret, NULL), 0);
    assert_int_equal(secret.size, strlen(expected));
    assert_memory_equal(secret.bytes, expected, secret.size);
    secret_free(secret.bytes);
}

static void lines_are_read_in_turn(void **state)
{
    (void)state;
    const struct {
        const char *bytes;
        size_t size;
    } streams[] = {
        {BYTES("x\n \xc3\xa9\xf0\x9f\x94\x91 ")},
        {BYTES("x\r e\xcc\x81\xf0\x9f\x94\x91 \r")},
        {BYTES("\xef\xbb\xbfx\r\n \xc3\xa9\xf0\x9f\x94\x91 \r\n\xff")},
        {BYTES("\xff\xfex\0\r\0\n\0 \0\xe9\0\x3d\xd8\x11\xdd \0")},
        {BYTES("\xfe\xff\0x\0\n\0 \0\xe9\xd8\x3d\xdd\x11\0 \0\n")},
        {BYTES("x\0\n\0 \0\xe9\0\x3d\xd8\x11\xdd \0")},
    };
    for (size_t i = 0; i < COUNT(streams); i++) {
        struct text_input input = input_of(streams[i].bytes, streams[i].size);
        expect_line(&input, "x");
        expect_line(&input, " \xc3\xa9\xf0\x9f\x94\x91 ");
        close(input.fd);
    }
}

static void expect_refusal(const char *bytes, size_t size, int error)
{
    struct text_input input = input_of(bytes, size);
    struct secret secret;
    assert_int_equal(passphrase_read(&input, &secret, NULL), error);
    secret_free(secret.bytes);
    close(input.fd);
}

static void what_is_no_passphrase_is_refused(void **state)
{
    (void)state;
    expect_refusal(BYTES(""), -ENODATA);
    expect_refusal(BYTES("\r\nsecond"), -ENODATA);
    expect_refusal(BYTES("\xef\xbb\xbf\n"), -ENODATA);
    expect_refusal(BYTES("\xff\xfe"), -ENODATA);
    expect_refusal(BYTES("caf\xe9\n"), -EILSEQ);
    expect_refusal(BYTES("caf\xc3"), -EILSEQ);
    expect_refusal(BYTES("\xc0\xaf"), -EILSEQ);
    expect_refusal(BYTES("\xed\xa0\x80"), -EILSEQ);
    expect_refusal(BYTES("before\0after"), -EILSEQ);
    expect_refusal(BYTES("\xff\xfex\0y"), -EILSEQ);
    expect_refusal(BYTES("\xff\xfe\x3d\xd8x\0"), -EILSEQ);
    expect_refusal(BYTES("\xff\xfe\0\0x\0\0\0"), -EILSEQ);

    char line[PASSPHRASE_BYTES_MAX + 1];
    memset(line, 'x', sizeof line);
    expect_refusal(line, sizeof line, -E2BIG);
    line[PASSPHRASE_BYTES_MAX] = '\0';
    struct text_input longest = input_of(line, PASSPHRASE_BYTES_MAX);
    expect_line(&longest, line);
    close(longest.fd);
}

static void lists_split_at_bare_commas(void **state)
{
    (void)state;
    char text[] = ",ro,,passcmd=cut -d\\, -f1 a=b\\\\,x=\\n";
    char *list = text, *name, *value;
    assert_true(options_split(&list, &name, &value));
    assert_string_equal(name, "ro");
    assert_null(value);
    assert_true(options_split(&list, &name, &value));
    assert_string_equal(value, "cut -d, -f1 a=b\\");
    assert_true(options_split(&list, &name, &value));
    assert_string_equal(value, "\\n");
    assert_false(options_split(&list, &name, &value));
}

static void names_stay_text(void **state)
{
    (void)state;
    char printed[128] = "";
    FILE *out = fmemopen(printed, sizeof printed, "w");
    cli_print_text(out, BYTES("\xc3\xa9\\\n\033[2J\x7f\xc2\x9b\xff\0\xc3"));
    fclose(out);
    assert_string_equal(printed, "\xc3\xa9\\\\\\x0a\\x1b[2J\\x7f\\xc2\\x9b\\xff\\x00\\xc3");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(quantities),
        cmocka_unit_test(lines_are_read_in_turn),
        cmocka_unit_test(what_is_no_passphrase_is_refused),
        cmocka_unit_test(lists_split_at_bare_commas),
        cmocka_unit_test(names_stay_text),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
