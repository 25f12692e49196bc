/* Whether some pages of a final image have decayed, judged by its own hashes, with no key. */
#ifndef FS_REPLICA_HASH_CHECK_H
#define FS_REPLICA_HASH_CHECK_H

#include "fs/replica/message.h"

/* Takes a list with its contents. A page counts as damaged too if all its stripe's hashes are. */
int hash_check(struct device *device, const struct stripes *stripes, const struct extent_list *list,
               struct damage *damage);

#endif
