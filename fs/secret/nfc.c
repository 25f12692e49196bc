/* utf8proc supplies what Unicode 14 says of each character, and the tables here the rest. */
#include "fs/secret/nfc.h"

#include <errno.h>
#include <utf8proc.h>

enum {
    LATEST_VERSION = 17,
    COMPOSITES_VERSION = 16,
    DECOMPOSITION_MAX = 4,
    SYLLABLES_FIRST = 0xac00,
    SYLLABLES_LAST = 0xd7a3,
    SYLLABLE_ENDINGS = 28,
    BEFORE_FIRST_ENDING = 0x11a7,
};

struct rules {
    unsigned version;
    bool drops_11a7; /* utf8proc before 2.11.2 took it for a syllable's ending */
};

/* Every combining mark since Unicode 14. */
static const struct {
    int32_t first, last;
    uint8_t class, version;
} marks[] = {
    {0x0897, 0x0897, 230, 16},   {0x1acf, 0x1adc, 230, 17},   {0x1add, 0x1add, 220, 17},
    {0x1ae0, 0x1ae5, 230, 17},   {0x1ae6, 0x1ae6, 220, 17},   {0x1ae7, 0x1aea, 230, 17},
    {0x1aeb, 0x1aeb, 234, 17},   {0x10d69, 0x10d6d, 230, 16}, {0x10efa, 0x10efb, 220, 17},
    {0x10efd, 0x10eff, 220, 15}, {0x113ce, 0x113d0, 9, 16},   {0x11f41, 0x11f42, 9, 15},
    {0x1612f, 0x1612f, 9, 16},   {0x1e08f, 0x1e08f, 230, 15}, {0x1e4ec, 0x1e4ed, 232, 15},
    {0x1e4ee, 0x1e4ee, 220, 15}, {0x1e4ef, 0x1e4ef, 230, 15}, {0x1e5ee, 0x1e5ee, 230, 16},
    {0x1e5ef, 0x1e5ef, 220, 16}, {0x1e6e3, 0x1e6e3, 230, 17}, {0x1e6e6, 0x1e6e6, 230, 17},
    {0x1e6ee, 0x1e6ef, 230, 17}, {0x1e6f5, 0x1e6f5, 230, 17},
};

/* Every canonical decomposition since Unicode 14. All are of COMPOSITES_VERSION. */
static const struct composite {
    int32_t whole, first, second;
} composites[] = {
    {0x105c9, 0x105d2, 0x0307},  {0x105e4, 0x105da, 0x0307},  {0x11383, 0x11382, 0x113c9},
    {0x11385, 0x11384, 0x113bb}, {0x1138e, 0x1138b, 0x113c2}, {0x11391, 0x11390, 0x113c9},
    {0x113c5, 0x113c2, 0x113c2}, {0x113c7, 0x113c2, 0x113b8}, {0x113c8, 0x113c2, 0x113c9},
    {0x16121, 0x1611e, 0x1611e}, {0x16122, 0x1611e, 0x16129}, {0x16123, 0x1611e, 0x1611f},
    {0x16124, 0x16129, 0x1611f}, {0x16125, 0x1611e, 0x16120}, {0x16126, 0x16121, 0x1611f},
    {0x16127, 0x16122, 0x1611f}, {0x16128, 0x16121, 0x16120}, {0x16d68, 0x16d67, 0x16d67},
    {0x16d69, 0x16d63, 0x16d67}, {0x16d6a, 0x16d69, 0x16d67},
};

static int combining_class(struct rules rules, int32_t point)
{
    for (size_t i = 0; i < sizeof marks / sizeof *marks && marks[i].first <= point; i++) {
        if (point <= marks[i].last)
            return marks[i].version <= rules.version ? marks[i].class : 0;
    }
    return utf8proc_get_property(point)->combining_class;
}

/* Writes at most DECOMPOSITION_MAX code points, and returns how many. */
static size_t decompose(struct rules rules, int32_t point, int32_t *out)
{
    *out = point;
    for (size_t i = 0; i < sizeof composites / sizeof *composites; i++) {
        if (composites[i].whole != point)
            continue;
        if (rules.version < COMPOSITES_VERSION)
            return 1;
        size_t count = decompose(rules, composites[i].first, out);
        out[count] = composites[i].second;
        return count + 1;
    }
    return (size_t)utf8proc_decompose_char(point, out, DECOMPOSITION_MAX, UTF8PROC_DECOMPOSE, NULL);
}

/* The character that two compose to, or 0. */
static int32_t compose_pair(struct rules rules, int32_t first, int32_t second)
{
    for (size_t i = 0; i < sizeof composites / sizeof *composites; i++) {
        if (composites[i].first == first && composites[i].second == second)
            return rules.version < COMPOSITES_VERSION ? 0 : composites[i].whole;
    }
    if (second == BEFORE_FIRST_ENDING) {
        bool lacks_ending = first >= SYLLABLES_FIRST && first <= SYLLABLES_LAST &&
                            (first - SYLLABLES_FIRST) % SYLLABLE_ENDINGS == 0;
        return rules.drops_11a7 && lacks_ending ? first : 0;
    }
    int32_t pair[] = {first, second};
    return utf8proc_normalize_utf32(pair, 2, UTF8PROC_STABLE | UTF8PROC_COMPOSE) == 1 ? pair[0] : 0;
}

/* Sorts each run of marks by class, keeping the order of equals. */
static void reorder(struct rules rules, int32_t *points, size_t count)
{
    for (size_t i = 1; i < count; i++) {
        int32_t point = points[i];
        int class = combining_class(rules, point);
        size_t at = i;
        for (; class && at && combining_class(rules, points[at - 1]) > class; at--)
            points[at] = points[at - 1];
        points[at] = point;
    }
}

/* Joins each character to the last one of class 0, unless one between them has as high a class.
 * Returns the new count. */
static size_t compose(struct rules rules, int32_t *points, size_t count)
{
    size_t kept = 0;
    int32_t *starter = NULL;
    int class_between = -1;
    for (size_t i = 0; i < count; i++) {
        int32_t point = points[i];
        int class = combining_class(rules, point);
        int32_t whole = starter && class > class_between ? compose_pair(rules, *starter, point) : 0;
        if (whole) {
            *starter = whole;
            continue;
        }
        if (class == 0)
            starter = &points[kept];
        class_between = class ? class : -1;
        points[kept++] = point;
    }
    return kept;
}

int nfc_normalize(const uint8_t *text, size_t size, unsigned form, void *room)
{
    const struct rules rules = {LATEST_VERSION - form / 2, form % 2};
    int32_t *points = room;
    size_t count = 0;
    for (size_t at = 0; at < size;) {
        int32_t point;
        utf8proc_ssize_t used = utf8proc_iterate(text + at, (utf8proc_ssize_t)(size - at), &point);
        if (used < 0)
            return -EILSEQ;
        at += (size_t)used;
        count += decompose(rules, point, points + count);
    }
    reorder(rules, points, count);
    count = compose(rules, points, count);
    return (int)utf8proc_reencode(points, (utf8proc_ssize_t)count, 0);
}
