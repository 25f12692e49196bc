#include "fs/sweep/walk.h"

#include "fs/format/object_refs.h"
#include "fs/util/cleanup.h"

#include <errno.h>

int object_read_refs(struct store *store, const struct geometry *geometry, const struct ref *ref,
                     ref_vector *refs)
{
    if (ref->kind == OBJECT_DATA)
        return 0;
    uint32_t pages = object_pages(ref->length);
    if (pages > geometry->object_pages_max)
        return -ERR_DAMAGED;
    AUTO_FREE uint8_t *bytes = pages_alloc(pages);
    if (!bytes)
        return -ENOMEM;
    TRY(store_get(store, ref, bytes));
    return object_refs(geometry, ref->kind, (struct rbst_bytes){bytes, ref->length}, refs);
}

int walk_step(struct store *store, const struct geometry *geometry, ref_vector *stack,
              struct ref *ref)
{
    *ref = vector_pop(stack);
    return object_read_refs(store, geometry, ref, stack);
}
