/* Walks over the objects that an object reaches, in bounded stack. */
#ifndef FS_SWEEP_WALK_H
#define FS_SWEEP_WALK_H

#include "fs/format/object_refs.h"
#include "fs/store/store.h"

/* object_refs for an object in a store. Data objects hold no refs, and are not read. */
int object_read_refs(struct store *store, const struct geometry *geometry, const struct ref *ref,
                     ref_vector *refs);

/* Takes the last ref off a stack, and pushes the refs that its object holds. Data
 * objects are not read. After -ERR_DAMAGED the ref is taken, nothing is pushed and the walk can go
 * on.
 */
int walk_step(struct store *store, const struct geometry *geometry, ref_vector *stack,
              struct ref *ref);

#endif
