#include "fs/util/ranges.h"

#include "fs/util/bytes.h"
#include "fs/util/cleanup.h"

#include <string.h>

/* The index of the first range that ends at `number` or later. */
static size_t first_reaching(const range_set *set, uint64_t number)
{
    size_t low = 0;
    for (size_t high = set->count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (set->items[middle].end < number)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* Puts up to one range more in the place of those from `first` up to `end`. */
static int replace(range_set *set, size_t first, size_t end, const struct interval *with,
                   size_t count)
{
    if (count > end - first)
        TRY(vector_reserve(set, 1));
    memmove(set->items + first + count, set->items + end, (set->count - end) * sizeof *with);
    memcpy(set->items + first, with, count * sizeof *with);
    set->count += count - (end - first);
    return 0;
}

int ranges_add(range_set *set, uint64_t start, uint64_t end)
{
    if (start >= end)
        return 0;
    size_t first = first_reaching(set, start);
    size_t beyond = first;
    for (; beyond < set->count && set->items[beyond].start <= end; beyond++) {
        start = min_u64(start, set->items[beyond].start);
        end = max_u64(end, set->items[beyond].end);
    }
    return replace(set, first, beyond, &(struct interval){start, end}, 1);
}

int ranges_remove(range_set *set, uint64_t start, uint64_t end)
{
    if (start >= end)
        return 0;
    size_t first = first_reaching(set, start + 1);
    size_t beyond = first;
    while (beyond < set->count && set->items[beyond].start < end)
        beyond++;
    if (beyond == first)
        return 0;
    struct interval left[2];
    size_t count = 0;
    if (set->items[first].start < start)
        left[count++] = (struct interval){set->items[first].start, start};
    if (set->items[beyond - 1].end > end)
        left[count++] = (struct interval){end, set->items[beyond - 1].end};
    return replace(set, first, beyond, left, count);
}

int ranges_add_all(range_set *set, const range_set *more)
{
    for (size_t i = 0; i < more->count; i++)
        TRY(ranges_add(set, more->items[i].start, more->items[i].end));
    return 0;
}

bool ranges_cover(const range_set *set, uint64_t start, uint64_t end)
{
    size_t at = first_reaching(set, end);
    return at < set->count && set->items[at].start <= start;
}

uint64_t ranges_total(const range_set *set)
{
    uint64_t total = 0;
    for (size_t i = 0; i < set->count; i++)
        total += set->items[i].end - set->items[i].start;
    return total;
}
