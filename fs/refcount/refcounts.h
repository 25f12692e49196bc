/* The objects whose home is in a range of groups, with how often each is used and how often the
 * tables say that it is. The range shrinks as needed to stay within a limit. */
#ifndef FS_REFCOUNT_REFCOUNTS_H
#define FS_REFCOUNT_REFCOUNTS_H

#include "fs/format/geometry.h"

struct refcount {
    struct ref ref;
    uint64_t home;
    uint64_t uses;
    uint64_t stored;
};

typedef VECTOR(struct refcount) refcount_vector;

struct refcounts {
    const struct geometry *geometry;
    size_t limit; /* refcounts */
    uint64_t first;
    uint64_t end;
    refcount_vector list;
};

/* Empties the list, for the groups from `first` on. */
void refcounts_restart(struct refcounts *refcounts, uint64_t first);
void refcounts_free(struct refcounts *refcounts);
/* Does nothing if `refcounts` is NULL. -ERR_OVERFULL for more objects than the image has pages. */
int refcounts_add(struct refcounts *refcounts, const struct ref *ref, uint64_t uses,
                  uint64_t stored);
/* Leaves one refcount for each object in a list, by home and then in placement order. */
void refcounts_merge(refcount_vector *list);
/* An object's refcount in a merged list, or NULL. */
struct refcount *refcounts_find(const struct refcounts *refcounts, const struct ref *ref);
/* Whether an object is in the range of a merged list, but not in the list. */
bool refcounts_lack(const struct refcounts *refcounts, const struct ref *ref);

#endif
