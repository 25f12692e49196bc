#include "fs/cli/options/quantity.h"

#include "fs/util/cleanup.h"

#include <ctype.h>
#include <errno.h>
#include <string.h>
#include <strings.h>

enum { FRACTION_DIGITS_MAX = 3 };

/* digits / scale, and the text after it. */
struct decimal {
    int64_t digits;
    int64_t scale;
    const char *suffix;
};

static int read_digits(struct decimal *decimal)
{
    const char *start = decimal->suffix;
    for (; isdigit((unsigned char)*decimal->suffix); decimal->suffix++) {
        if (__builtin_mul_overflow(decimal->digits, 10, &decimal->digits) ||
            __builtin_add_overflow(decimal->digits, *decimal->suffix - '0', &decimal->digits))
            return -EINVAL;
    }
    return decimal->suffix > start ? (int)(decimal->suffix - start) : -EINVAL;
}

static int read_decimal(const char *text, struct decimal *decimal)
{
    *decimal = (struct decimal){.scale = 1, .suffix = text};
    TRY(read_digits(decimal));
    if (*decimal->suffix == '.') {
        decimal->suffix++;
        int places = read_digits(decimal);
        if (places < 0 || places > FRACTION_DIGITS_MAX)
            return -EINVAL;
        while (places--)
            decimal->scale *= 10;
    }
    decimal->suffix += *decimal->suffix == ' ';
    return 0;
}

static int apply_unit(const struct decimal *decimal, int64_t unit, uint64_t *value)
{
    int64_t product;
    if ((unit == 1 && decimal->scale > 1) ||
        __builtin_mul_overflow(decimal->digits, unit, &product))
        return -EINVAL;
    *value = (uint64_t)(product / decimal->scale);
    return 0;
}

int parse_number(const char *text, uint64_t *number)
{
    struct decimal decimal;
    TRY(read_decimal(text, &decimal));
    return *decimal.suffix ? -EINVAL : apply_unit(&decimal, 1, number);
}

int parse_size(const char *text, uint64_t *bytes)
{
    static const char letters[] = "KMGTP";
    struct decimal decimal;
    TRY(read_decimal(text, &decimal));
    const char *rest = decimal.suffix;
    const char *letter = *rest ? strchr(letters, toupper((unsigned char)*rest)) : NULL;
    if (letter)
        rest += strcasecmp(rest + 1, "iB") == 0 ? 2 : 1;
    if (*rest && strcasecmp(rest, "B") != 0)
        return -EINVAL;
    return apply_unit(&decimal, letter ? INT64_C(1024) << (10 * (letter - letters)) : 1, bytes);
}

int parse_duration(const char *text, uint64_t *seconds)
{
    static const struct {
        const char *suffix;
        int64_t seconds;
    } units[] = {{"", 1}, {"s", 1}, {"m", 60}, {"min", 60}, {"h", 3600}, {"d", 86400}};
    struct decimal decimal;
    TRY(read_decimal(text, &decimal));
    for (size_t i = 0; i < sizeof units / sizeof *units; i++) {
        if (strcmp(decimal.suffix, units[i].suffix) == 0)
            return apply_unit(&decimal, units[i].seconds, seconds);
    }
    return -EINVAL;
}
