/* An update's dealings with the store. Nothing is dropped until nothing can fail any more. */
#ifndef RBST_TURNOVER_H
#define RBST_TURNOVER_H

#include "rbst/rbst.h"

struct ref_list {
    uint8_t *refs;
    size_t size, capacity; /* in bytes */
};

struct ledger {
    struct ref_list saved;   /* to take back on failure */
    struct ref_list retired; /* to drop on success */
};

int rbst_ledger_save(const struct rbst *rbst, struct ledger *ledger, struct rbst_bytes block,
                     struct rbst_bytes least, uint8_t *ref);

/* Notes an old block that the new tree does not use. */
int rbst_ledger_retire(const struct rbst *rbst, struct ledger *ledger, const uint8_t *ref);

/* Drops the retired blocks, or takes back the saved ones, and frees the ledger. */
void rbst_ledger_settle(const struct rbst *rbst, struct ledger *ledger, bool success);

#endif
