/* A read-only device that gives bad sectors as device_read does, and remembers where they are. */
#ifndef FS_VERIFY_BAD_SECTORS_H
#define FS_VERIFY_BAD_SECTORS_H

#include "fs/device/device.h"
#include "fs/util/vector.h"
#include "fs/verify/findings.h"

#include <pthread.h>

struct bad_sectors {
    struct device device;
    struct device *below;
    pthread_mutex_t lock;   /* any thread may read */
    VECTOR(uint64_t) pages; /* ascending */
};

/* Returns the device, which borrows `below`. */
struct device *bad_sectors_init(struct bad_sectors *bad, struct device *below);
void bad_sectors_free(struct bad_sectors *bad);

/* Whether a read has given zeros in the place of this page. */
bool bad_sectors_include(struct bad_sectors *bad, uint64_t page);
/* Adds every such page to the findings. */
void bad_sectors_report(struct bad_sectors *bad, struct findings *findings);

#endif
