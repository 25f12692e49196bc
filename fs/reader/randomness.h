/* Pearson's chi-squared test of whether all byte values are equally likely in a run of pages. */
#ifndef FS_READER_RANDOMNESS_H
#define FS_READER_RANDOMNESS_H

#include "fs/store/store.h"

struct randomness {
    double entropy; /* bits in a byte */
    double chi_squared;
    double p_value;     /* the chance that random bytes are less even than these */
    uint64_t odd_pages; /* pages that fail the test by themselves */
    bool random;        /* random bytes fail about twice in a billion */
};

/* Needs no keys. `pages` is not 0. */
int randomness_test(const struct medium *medium, uint64_t first, uint64_t pages,
                    struct randomness *result, const struct progress *progress);

#endif
