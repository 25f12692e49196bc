/* Seeded calls on a volume of geometry_tiny, each of which makes at most one atomic change. */
#ifndef TESTS_CRASH_WORKLOAD_H
#define TESTS_CRASH_WORKLOAD_H

#include "fs/volume/volume.h"
#include "tests/support/support.h"

enum { WORKLOAD_WRITE_MAX = 1 << 16 };

struct workload {
    struct volume *volume;
    struct rng rng;
    unsigned names;      /* in each directory */
    unsigned write_max;  /* bytes */
    unsigned sync_every; /* steps, on average */
    bool keeps_open;     /* holds some files open, and so may leave deleted ones about */
    bool fills;          /* writes within one chunk, as a full volume may commit between two */

    bool punched; /* the last step punched a hole, of which a failure may leave a part */
    struct inode *open_file;
    uint8_t data[WORKLOAD_WRITE_MAX];
};

enum step_kind { STEP_CHANGE, STEP_SYNC, STEP_REST };

struct step_outcome {
    enum step_kind kind;
    int64_t result;
};

/* The choice of call follows from the seed and the volume's contents. Allocates nothing itself. */
struct step_outcome workload_step(struct workload *workload);
/* Closes the open file, if there is one. */
void workload_finish(struct workload *workload);

#endif
