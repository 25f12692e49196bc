/* The objects whose home is in a range of groups, with how often each is used and how often the
 * tables say that it is. The range shrinks as needed to stay within a limit. */
#ifndef FS_CENSUS_CENSUS_H
#define FS_CENSUS_CENSUS_H

#include "fs/format/geometry.h"

struct tally {
    struct ref ref;
    uint64_t home;
    uint64_t uses;
    uint64_t stored;
};

typedef VECTOR(struct tally) tally_vector;

struct census {
    const struct geometry *geometry;
    size_t limit; /* tallies */
    uint64_t first;
    uint64_t end;
    tally_vector tallies;
};

/* Empties the census, for the groups from `first` on. */
void census_restart(struct census *census, uint64_t first);
void census_free(struct census *census);
/* Does nothing if `census` is NULL. -EOVERFLOW for more objects than the image has pages. */
int census_add(struct census *census, const struct ref *ref, uint64_t uses, uint64_t stored);
/* Leaves one tally for each object in a list, by home and then in placement order. */
void tallies_merge(tally_vector *list);
/* An object's tally in a merged census, or NULL. */
struct tally *census_find(const struct census *census, const struct ref *ref);
/* Whether an object is in the range of a merged census, but not in the census. */
bool census_lacks(const struct census *census, const struct ref *ref);

#endif
