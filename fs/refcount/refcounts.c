#include "fs/refcount/refcounts.h"

#include "fs/format/placement.h"
#include "fs/util/cleanup.h"

#include <errno.h>

void refcounts_restart(struct refcounts *refcounts, uint64_t first)
{
    refcounts->first = first;
    refcounts->end = refcounts->geometry->groups;
    refcounts->list.count = 0;
}

void refcounts_free(struct refcounts *refcounts)
{
    vector_free(&refcounts->list);
}

static int compare_refcounts(const void *a, const void *b)
{
    const struct refcount *left = a;
    const struct refcount *right = b;
    if (left->home != right->home)
        return left->home < right->home ? -1 : 1;
    return placement_compare(&left->ref, &right->ref);
}

void refcounts_merge(refcount_vector *list)
{
    struct refcount *counts = list->items;
    size_t count = list->count;
    if (count == 0)
        return;
    qsort(counts, count, sizeof *counts, compare_refcounts);
    size_t last = 0;
    for (size_t i = 1; i < count; i++) {
        if (ref_equal(&counts[last].ref, &counts[i].ref)) {
            counts[last].uses += counts[i].uses;
            counts[last].stored += counts[i].stored;
        } else {
            counts[++last] = counts[i];
        }
    }
    list->count = last + 1;
}

static bool in_range(const struct refcounts *refcounts, uint64_t home)
{
    return home >= refcounts->first && home < refcounts->end;
}

struct refcount *refcounts_find(const struct refcounts *refcounts, const struct ref *ref)
{
    struct refcount refcount = {*ref, object_home(refcounts->geometry, ref)};
    size_t count = refcounts->list.count;
    return count ? bsearch(&refcount, refcounts->list.items, count, sizeof refcount,
                           compare_refcounts)
                 : NULL;
}

bool refcounts_lack(const struct refcounts *refcounts, const struct ref *ref)
{
    return in_range(refcounts, object_home(refcounts->geometry, ref)) &&
           !refcounts_find(refcounts, ref);
}

/* Leaves the list at most half full, giving up its last groups if need be. */
static int make_room(struct refcounts *refcounts)
{
    refcounts_merge(&refcounts->list);
    const struct refcount *counts = refcounts->list.items;
    size_t count = refcounts->list.count;
    if (count <= refcounts->limit / 2)
        return 0;
    refcounts->end = max_u64(counts[refcounts->limit / 2].home, refcounts->first + 1);
    while (count && counts[count - 1].home >= refcounts->end)
        count--;
    refcounts->list.count = count;
    /* The range never shrinks below one group, and any number of objects can have that group for
     * their home. The limit then gives way. */
    refcounts->limit = max_u64(refcounts->limit, 2 * count);
    return count > 2 * refcounts->geometry->pages ? -ERR_OVERFULL : 0;
}

int refcounts_add(struct refcounts *refcounts, const struct ref *ref, uint64_t uses,
                  uint64_t stored)
{
    if (!refcounts)
        return 0;
    if (refcounts->list.count >= refcounts->limit)
        TRY(make_room(refcounts));
    struct refcount refcount = {*ref, object_home(refcounts->geometry, ref), uses, stored};
    return in_range(refcounts, refcount.home) ? vector_push(&refcounts->list, refcount) : 0;
}
