/* Adding a folder to a volume, once it is known to go in whole. */
#ifndef FS_TRANSFER_PACK_PUT_H
#define FS_TRANSFER_PACK_PUT_H

#include "fs/transfer/pack/pack.h"

/* Merges pack->source, which pack_scan has seen, into the directory at `path`; see merge.h. Sets
 * too_large and half_done as pack_apply does. The volume must be at rest. */
int put_folder(struct pack *pack, struct volume *volume, const char *path, struct cause *cause);

#endif
