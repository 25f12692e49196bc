/* Makes a volume's contents those of an origin, by changing only what differs. */
#ifndef FS_TRANSFER_MIRROR_H
#define FS_TRANSFER_MIRROR_H

#include "fs/transfer/origin.h"

struct mirror_options {
    const struct geometry *geometry; /* the volume's */
    const struct progress *progress;
    const char *task;
    uint64_t bytes; /* of data in the origin, or 0 if unknown */
};

/* On the way the volume holds some of both its old contents and the new, so it can fill even though
 * the origin would fit. The root directory's own attributes change last. */
int mirror_origin(struct origin *origin, struct volume *volume,
                  const struct mirror_options *options, struct cause *cause);

/* Removes every name. */
int mirror_nothing(struct volume *volume);

#endif
