/* Reads small objects in other threads before a walk comes to them. They are scattered, and one at
 * a time they would take longer than all the rest of the image. */
#ifndef FS_READER_LOOKAHEAD_H
#define FS_READER_LOOKAHEAD_H

#include "fs/store/store.h"

struct lookahead;

/* NULL if it cannot be had. The other calls accept that, and do nothing. */
struct lookahead *lookahead_new(struct store *store);
void lookahead_free(struct lookahead *lookahead);

/* The latest hint is read first. Any hint may be forgotten. */
void lookahead_hint(struct lookahead *lookahead, const struct ref *ref);
/* Copies out an authenticated plaintext, or returns false: the caller must then read it. */
bool lookahead_take(struct lookahead *lookahead, const struct ref *ref, uint8_t *out);

#endif
