/* The difference between two byte strings that are nearly the same. */
#ifndef FS_STORE_RARE_PATCH_H
#define FS_STORE_RARE_PATCH_H

#include "fs/util/bytes.h"
#include "rbst/rbst.h"

/* Appends a patch that turns `old` into `new`. */
void patch_write(struct buffer *patch, struct rbst_bytes old, struct rbst_bytes new);
/* Makes the `size` bytes that a patch turns `old` into, or returns -EBADMSG. */
int patch_apply(struct rbst_bytes patch, struct rbst_bytes old, uint8_t *out, size_t size);

#endif
