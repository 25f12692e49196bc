/* Leaving no earlier contents in the host's free space. */
#ifndef FS_TRANSFER_REPLACE_WIPE_H
#define FS_TRANSFER_REPLACE_WIPE_H

#include "crypto/crypto.h"
#include "fs/util/report.h"

/* Random keys that nothing records. */
int keys_throwaway(struct keys **keys);

/* Durably overwrites a regular file with random bytes, which no host can compress or skip. */
int wipe_file(int fd, const struct progress *progress);

#endif
