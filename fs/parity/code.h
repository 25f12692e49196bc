/*
 * The Reed-Solomon code of a stripe, on GF-Complete's arithmetic.
 *
 * A stripe has one equation for each parity row: the data pages, each times its factor, and that
 * row's parity page sum to zero. The sums are the stripe's syndromes. Taken over the data alone
 * they are its parity; taken over a damaged stripe they depend on nothing but the damage.
 */
#ifndef FS_PARITY_CODE_H
#define FS_PARITY_CODE_H

#include "fs/format/stripes.h"

/* Any number of threads may use one at once. */
struct code;

/* NULL without memory. */
struct code *code_new(const struct stripes *stripes);
/* Accepts NULL. */
void code_free(struct code *code);

/* For adjacent stripes, the sum of equation i is the pages from sums + i * stride on. */
struct syndromes {
    uint8_t *sums;
    size_t stride;
};

static inline uint8_t *syndrome(struct syndromes syndromes, unsigned equation)
{
    return syndromes.sums + equation * syndromes.stride;
}

/* Adds those stripes' pages of one data or parity row to their syndromes. */
void code_add(struct code *code, unsigned row, uint8_t *pages, uint32_t count,
              struct syndromes syndromes);

/* The same for one equation that is the sum of them all, in the place of the first. */
void code_add_summed(struct code *code, unsigned row, uint8_t *pages, uint32_t count,
                     struct syndromes syndromes);

/* Solves one stripe's equations for the errors in these rows, of which there are no more than
 * equations. Afterwards syndrome i is what the page in rows[i] differs by from the right one, and
 * the remaining syndromes are zero unless another page is wrong too. */
void code_solve(struct code *code, const uint8_t *rows, unsigned count, struct syndromes syndromes);

#endif
