/* The progress line. The rest of output.c is declared in cli.h. */
#ifndef FS_CLI_OUTPUT_OUTPUT_H
#define FS_CLI_OUTPUT_OUTPUT_H

#include "fs/cli/cli.h"

#include <stdatomic.h>

struct meter {
    struct progress progress;
    int64_t next_draw; /* in milliseconds */
    atomic_bool drawn;
};

/* Returns what draws progress on standard error, or NULL if that is no terminal. */
const struct progress *meter_init(struct meter *meter);

#endif
