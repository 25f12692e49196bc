/*
 * One writer at a time, where no lock can show the other: through another FUSE layer, or from
 * another machine. Writers agree through the image itself. docs/journal.md gives the protocol.
 *
 * This is a device over another. Before the first write it makes sure that the store is as this
 * process first read it or last left it, and takes the lease. It holds that until `release` or
 * `close`. Reading takes no lease and writes nothing.
 *
 * `write`, `flush`, `check` and `release` fail with -ERR_OTHER_WRITER once another writer has the
 * image or has changed it, and as device_stack_check_name does. After any failure of theirs nothing
 * is written.
 */
#ifndef FS_IMAGE_LEASE_H
#define FS_IMAGE_LEASE_H

#include "fs/format/medium.h"
#include "fs/image/device_stack.h"
#include "fs/util/thread.h"

/* In nanoseconds. */
struct lease_term {
    uint64_t validity; /* how long a writer goes on after it last saw that the lease was its own */
    uint64_t grace; /* how long another waits for a sign of life before it takes the lease over */
};

struct lease_terms {
    struct lease_term local;
    struct lease_term exposed; /* if the stack of either writer is */
};

/* All writers must agree on these. The longer grace outlasts the 5 s between a mount's commits. */
#define LEASE_TERMS                                                                                \
    ((struct lease_terms){{20 * MILLISECOND, 50 * MILLISECOND}, {250 * MILLISECOND, 6 * SECOND}})

/* Replaces medium->device with one that owns it. The medium and the stack must outlive that. The
 * keys may be set later, but before the store is read. */
int lease_attach(struct medium *medium, const struct device_stack *stack, struct lease_terms terms);

/* Takes the lease now, for a caller that will replace the image instead of writing to it. Does
 * nothing on another kind of device. */
int lease_take(struct device *device);

#endif
