/* A first pass over a folder, which finds what would stop a pack while nothing has been changed. */
#ifndef FS_TRANSFER_ESTIMATE_H
#define FS_TRANSFER_ESTIMATE_H

#include "fs/transfer/transfer.h"

struct estimate {
    uint64_t names;
    uint64_t link_keys;
    uint64_t bytes; /* of data to be read */
    uint64_t pages; /* more than the volume will need; far more if data repeats or is zero */
};

/* Opens every file, but reads no data. */
int estimate_folder(const struct pack_options *options, struct estimate *estimate,
                    struct cause *cause);

#endif
