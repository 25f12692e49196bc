/* A set of numbers, as sorted ranges that do not touch. All zero is empty; vector_free frees it. */
#ifndef FS_UTIL_RANGES_H
#define FS_UTIL_RANGES_H

#include "fs/util/vector.h"

#include <stdbool.h>
#include <stdint.h>

struct interval {
    uint64_t start;
    uint64_t end; /* the first number beyond it */
};

typedef VECTOR(struct interval) range_set;

/* These two return 0, or -ENOMEM having changed nothing. An empty range changes nothing either. */
int ranges_add(range_set *set, uint64_t start, uint64_t end);
int ranges_remove(range_set *set, uint64_t start, uint64_t end);
int ranges_add_all(range_set *set, const range_set *more);

bool ranges_cover(const range_set *set, uint64_t start, uint64_t end);
/* How many numbers it has. */
uint64_t ranges_total(const range_set *set);

#endif
