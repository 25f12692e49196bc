/* The store in memory behind callbacks that count, fail on request, and watch for misuse. */
#ifndef TESTS_RBST_PROBE_H
#define TESTS_RBST_PROBE_H

#include "rbst/rbst.h"

struct probe_counts {
    uint64_t loads, saves, drops, priorities;
    uint64_t needless_saves; /* of a block that the store already has; only with `watch` */
};

enum probe_event { PROBE_LOAD, PROBE_SAVE, PROBE_DROP };

struct probe {
    struct rbst rbst;  /* for the library */
    struct rbst inner; /* the same blocks, uncounted */
    struct rbst_store store;
    struct probe_counts counts;
    int64_t loans;
    bool watch;
    bool
        in_store; /* a save or a drop is running, so memory that is taken or freed is the store's */
    uint64_t priority_mask; /* fewer bits make ties */
    uint64_t fail_in;       /* the load or save that gives -EIO, counting from 1; 0 for none */
    /* If set, sees each block as it is loaded, saved or dropped, and may swap one that is loaded.
     */
    void (*observe)(void *observer, enum probe_event event, struct rbst_bytes *block);
    void *observer;
    const uint8_t *lost; /* the ref of a block whose load gives -EIO */
};

/* Takes alpha, rho, budget and flags from `shape`. The probe must not move. Exits without memory.
 */
void probe_open(struct probe *probe, struct rbst shape, unsigned store_flags, uint64_t seed);
void probe_close(struct probe *probe);
uint64_t probe_blocks(const struct probe *probe);

/* A seeded generator (SplitMix64). Distinct states give distinct numbers. */
uint64_t random_next(uint64_t *state);

#endif
