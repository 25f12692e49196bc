/* The difference between two byte strings that are nearly the same. */
#ifndef FS_STORE_RARE_DELTA_H
#define FS_STORE_RARE_DELTA_H

#include "fs/util/bytes.h"
#include "rbst/rbst.h"

/* Appends a delta that turns `old` into `new`. */
void delta_write(struct buffer *delta, struct rbst_bytes old, struct rbst_bytes new);
/* Makes the `size` bytes that a delta turns `old` into, or returns -ERR_DAMAGED. */
int delta_apply(struct rbst_bytes delta, struct rbst_bytes old, uint8_t *out, size_t size);

#endif
