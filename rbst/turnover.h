/* An update's dealings with the store. Nothing is dropped until nothing can fail any more. */
#ifndef RBST_TURNOVER_H
#define RBST_TURNOVER_H

#include "rbst/rbst.h"

struct ref_list {
    uint8_t *refs;
    size_t size, capacity; /* in bytes */
};

struct turnover {
    struct ref_list saved;   /* to take back on failure */
    struct ref_list retired; /* to drop on success */
};

int rbst_turnover_save(const struct rbst *rbst, struct turnover *turnover, struct rbst_bytes block,
                       struct rbst_bytes least, uint8_t *ref);

/* Notes an old block that the new tree does not use. */
int rbst_turnover_retire(const struct rbst *rbst, struct turnover *turnover, const uint8_t *ref);

/* Drops the retired blocks, or takes back the saved ones, and frees the turnover. */
void rbst_turnover_settle(const struct rbst *rbst, struct turnover *turnover, bool success);

#endif
