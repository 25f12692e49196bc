#include "fs/reader/randomness.h"

#include "fs/reader/group_reader.h"
#include "fs/util/cleanup.h"

#include <errno.h>
#include <math.h>

enum { VALUES = 256, STRIDE_PAGES = 1024 };

#define P_VALUE_MIN 1e-9
/* Over 15 standard deviations above the mean, which no page of even the largest image should reach.
 */
#define PAGE_CHI_SQUARED_MAX 600.0

static double chi_squared(const uint64_t counts[VALUES], double bytes)
{
    double expected = bytes / VALUES;
    double sum = 0;
    for (int i = 0; i < VALUES; i++)
        sum += ((double)counts[i] - expected) * ((double)counts[i] - expected);
    return sum / expected;
}

/* Wilson and Hilferty: the cube root of the statistic is very nearly normal. */
static double p_value(double statistic)
{
    double freedom = VALUES - 1;
    double variance = 2 / (9 * freedom);
    return erfc((cbrt(statistic / freedom) - (1 - variance)) / sqrt(2 * variance)) / 2;
}

static double entropy(const uint64_t counts[VALUES], double bytes)
{
    double bits = 0;
    for (int i = 0; i < VALUES; i++)
        bits -= counts[i] ? (double)counts[i] / bytes * log2((double)counts[i] / bytes) : 0;
    return bits;
}

/* Adds a page to `totals`, and says whether it is odd. */
static bool count_page(const uint8_t *page, uint64_t totals[VALUES])
{
    uint64_t counts[VALUES] = {0};
    for (size_t i = 0; i < PAGE_BYTES; i++)
        counts[page[i]]++;
    for (int i = 0; i < VALUES; i++)
        totals[i] += counts[i];
    return chi_squared(counts, PAGE_BYTES) > PAGE_CHI_SQUARED_MAX;
}

int randomness_test(const struct medium *medium, uint64_t first, uint64_t pages,
                    struct randomness *result, const struct progress *progress)
{
    AUTO_FREE uint8_t *data = pages_alloc(STRIDE_PAGES);
    if (!data)
        return -ENOMEM;
    *result = (struct randomness){0};
    uint64_t counts[VALUES] = {0};
    for (uint64_t page = first; page < first + pages; page += STRIDE_PAGES) {
        uint32_t stride = min_u64(first + pages - page, STRIDE_PAGES);
        TRY(medium_read(medium, page, stride, data));
        for (size_t i = 0; i < stride; i++)
            result->odd_pages += count_page(data + i * PAGE_BYTES, counts);
        progress_show(progress, "testing pages", page + stride, medium->geometry.pages);
    }
    double bytes = (double)pages * PAGE_BYTES;
    result->entropy = entropy(counts, bytes);
    result->chi_squared = chi_squared(counts, bytes);
    result->p_value = p_value(result->chi_squared);
    result->random =
        !result->odd_pages && result->p_value > P_VALUE_MIN && result->p_value < 1 - P_VALUE_MIN;
    return 0;
}
