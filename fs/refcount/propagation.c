#include "fs/refcount/propagation.h"

#include "fs/device/device.h"
#include "fs/util/cleanup.h"

#include <errno.h>

enum {
    READ_PAGES = 64, /* of objects that are read together, beyond the last one's */
    WIDE_LEVELS = 8, /* so many levels of a tree may each fill a batch */
};

static bool batch_is_full(const struct propagation *propagation)
{
    return propagation->arrived.count * sizeof(struct refcount) > propagation->memory / WIDE_LEVELS;
}

static int arrive(struct propagation *propagation, const struct ref *ref, uint64_t uses)
{
    if (ref->kind == OBJECT_DATA)
        return propagation->visit(propagation->context, ref, &uses);
    return vector_push(&propagation->arrived, (struct refcount){*ref, .uses = uses});
}

static int pass_on(struct propagation *propagation, const struct object_read *read, uint64_t uses)
{
    TRY(propagation->visit(propagation->context, &read->ref, &uses));
    if (!uses)
        return 0;
    propagation->refs.count = 0;
    int result = read->result;
    if (result == 0)
        result = propagation->source.parse(propagation->source.geometry, read->ref.kind,
                                           (struct rbst_bytes){read->out, read->ref.length},
                                           &propagation->refs);
    propagation->met_damage |= result == -ERR_DAMAGED;
    if (result < 0)
        return result == -ERR_DAMAGED ? 0 : result;
    for (size_t i = 0; i < propagation->refs.count; i++)
        TRY(arrive(propagation, &propagation->refs.items[i], uses));
    return 0;
}

/* Takes some objects off the stack. They are read together, and before any is visited, so a visitor
 * may have them erased. */
static int pass_on_some(struct propagation *propagation)
{
    uint32_t largest = propagation->source.geometry->object_pages_max;
    if (!propagation->pages)
        propagation->pages = pages_alloc(READ_PAGES + largest);
    if (!propagation->pages)
        return -ENOMEM;
    struct object_read reads[READ_PAGES];
    uint64_t uses[READ_PAGES];
    size_t count = 0;
    for (size_t used = 0; propagation->stack.count && used < READ_PAGES; count++) {
        const struct refcount *refcount = &vector_pop(&propagation->stack);
        reads[count] =
            (struct object_read){refcount->ref, 0, propagation->pages + used * PAGE_BYTES};
        uses[count] = refcount->uses;
        used += max_u64(min_u64(object_pages(refcount->ref.length), largest), 1);
    }
    propagation->source.read(propagation->source.store, reads, count);
    for (size_t i = 0; i < count; i++)
        TRY(pass_on(propagation, &reads[i], uses[i]));
    return 0;
}

/* Goes level by level while a level fits in a batch. A full batch goes on top of what is left of
 * the level above, so that a wide tree is walked depth first. */
int propagation_finish(struct propagation *propagation)
{
    while (propagation->stack.count || propagation->arrived.count) {
        if (!propagation->stack.count || batch_is_full(propagation)) {
            refcounts_merge(&propagation->arrived);
            for (size_t i = 0; i < propagation->arrived.count; i++)
                TRY(vector_push(&propagation->stack, propagation->arrived.items[i]));
            propagation->arrived.count = 0;
        }
        TRY(pass_on_some(propagation));
    }
    return 0;
}

int propagation_add(struct propagation *propagation, const struct ref *ref, uint64_t uses)
{
    TRY(arrive(propagation, ref, uses));
    return batch_is_full(propagation) ? propagation_finish(propagation) : 0;
}

void propagation_free(struct propagation *propagation)
{
    vector_free(&propagation->arrived);
    vector_free(&propagation->stack);
    vector_free(&propagation->refs);
    free(propagation->pages);
}
