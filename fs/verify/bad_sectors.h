/* A device that reads on past bad sectors, as rescue.h says, and remembers where they are. */
#ifndef FS_VERIFY_BAD_SECTORS_H
#define FS_VERIFY_BAD_SECTORS_H

#include "fs/device/rescue.h"
#include "fs/verify/findings.h"

#include <pthread.h>

struct bad_sectors {
    struct rescuer rescuer;
    pthread_mutex_t lock; /* any thread may read */
    struct buffer pages;  /* uint64_t, ascending */
};

/* Returns the device, which borrows `below`. */
struct device *bad_sectors_init(struct bad_sectors *bad, struct device *below);
void bad_sectors_free(struct bad_sectors *bad);

/* Whether a read has given zeros in the place of this page. */
bool bad_sectors_include(struct bad_sectors *bad, uint64_t page);
/* Adds every such page to the findings. */
void bad_sectors_report(struct bad_sectors *bad, struct findings *findings);

#endif
