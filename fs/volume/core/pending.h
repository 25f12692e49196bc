/* That something has changed, and when: all that the lower floors tell the committer. The caller
 * holds the volume's lock. */
#ifndef FS_VOLUME_CORE_PENDING_H
#define FS_VOLUME_CORE_PENDING_H

#include "fs/util/thread.h"

struct pending {
    bool dirty;            /* something has changed since the last snapshot */
    bool unrested;         /* or since the store was last at rest */
    uint64_t first_change; /* clock_now values */
    uint64_t last_change;
    struct worker committer; /* which clears the two flags */
};

static inline void pending_note_change(struct pending *pending)
{
    pending->last_change = clock_now();
    if (!pending->dirty)
        pending->first_change = pending->last_change;
    pending->dirty = true;
    if (!pending->unrested)
        worker_wake(&pending->committer);
    pending->unrested = true;
}

#endif
