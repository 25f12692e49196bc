/* Walks over the objects that an object reaches, in bounded stack. */
#ifndef FS_CENSUS_WALK_H
#define FS_CENSUS_WALK_H

#include "fs/store/store.h"
#include "rbst/rbst.h"

/* Appends a struct ref to `refs` for each ref in an object's plaintext. */
int object_refs(const struct geometry *geometry, enum object_kind kind, struct rbst_bytes bytes,
                struct buffer *refs);
/* The same for an object in a store, on the committing thread. Data objects hold no refs, and are
 * not read. */
int object_read_refs(struct store *store, const struct geometry *geometry, const struct ref *ref,
                     struct buffer *refs);

/* Takes the last ref off a stack of struct ref, and pushes the refs that its object holds. Data
 * objects are not read. After -EBADMSG the ref is taken, nothing is pushed and the walk can go on.
 */
int walk_step(struct store *store, const struct geometry *geometry, struct buffer *stack,
              struct ref *ref);

#endif
