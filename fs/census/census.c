#include "fs/census/census.h"

#include "fs/format/placement.h"
#include "fs/util/cleanup.h"

#include <errno.h>

void census_restart(struct census *census, uint64_t first)
{
    census->first = first;
    census->end = census->geometry->groups;
    census->tallies.count = 0;
}

void census_free(struct census *census)
{
    vector_free(&census->tallies);
}

static int compare_tallies(const void *a, const void *b)
{
    const struct tally *left = a;
    const struct tally *right = b;
    if (left->home != right->home)
        return left->home < right->home ? -1 : 1;
    return placement_compare(&left->ref, &right->ref);
}

void tallies_merge(tally_vector *list)
{
    struct tally *tallies = list->items;
    size_t count = list->count;
    if (count == 0)
        return;
    qsort(tallies, count, sizeof *tallies, compare_tallies);
    size_t last = 0;
    for (size_t i = 1; i < count; i++) {
        if (ref_equal(&tallies[last].ref, &tallies[i].ref)) {
            tallies[last].uses += tallies[i].uses;
            tallies[last].stored += tallies[i].stored;
        } else {
            tallies[++last] = tallies[i];
        }
    }
    list->count = last + 1;
}

static bool in_range(const struct census *census, uint64_t home)
{
    return home >= census->first && home < census->end;
}

struct tally *census_find(const struct census *census, const struct ref *ref)
{
    struct tally tally = {*ref, object_home(census->geometry, ref)};
    size_t count = census->tallies.count;
    return count ? bsearch(&tally, census->tallies.items, count, sizeof tally, compare_tallies)
                 : NULL;
}

bool census_lacks(const struct census *census, const struct ref *ref)
{
    return in_range(census, object_home(census->geometry, ref)) && !census_find(census, ref);
}

/* Leaves the census at most half full, giving up its last groups if need be. */
static int make_room(struct census *census)
{
    tallies_merge(&census->tallies);
    const struct tally *tallies = census->tallies.items;
    size_t count = census->tallies.count;
    if (count <= census->limit / 2)
        return 0;
    census->end = max_u64(tallies[census->limit / 2].home, census->first + 1);
    while (count && tallies[count - 1].home >= census->end)
        count--;
    census->tallies.count = count;
    /* The range never shrinks below one group, and any number of objects can have that group for
     * their home. The limit then gives way. */
    census->limit = max_u64(census->limit, 2 * count);
    return count > 2 * census->geometry->pages ? -EOVERFLOW : 0;
}

int census_add(struct census *census, const struct ref *ref, uint64_t uses, uint64_t stored)
{
    if (!census)
        return 0;
    if (census->tallies.count >= census->limit)
        TRY(make_room(census));
    struct tally tally = {*ref, object_home(census->geometry, ref), uses, stored};
    return in_range(census, tally.home) ? vector_push(&census->tallies, tally) : 0;
}
