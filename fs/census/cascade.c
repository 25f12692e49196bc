#include "fs/census/cascade.h"

#include "fs/device/device.h"
#include "fs/util/cleanup.h"

#include <errno.h>

enum {
    READ_PAGES = 64, /* of objects that are read together, beyond the last one's */
    WIDE_LEVELS = 8, /* so many levels of a tree may each fill a batch */
};

static bool batch_is_full(const struct cascade *cascade)
{
    return cascade->arrived.count * sizeof(struct tally) > cascade->memory / WIDE_LEVELS;
}

static int arrive(struct cascade *cascade, const struct ref *ref, uint64_t uses)
{
    if (ref->kind == OBJECT_DATA)
        return cascade->visit(cascade->context, ref, &uses);
    return vector_push(&cascade->arrived, (struct tally){*ref, .uses = uses});
}

static int pass_on(struct cascade *cascade, const struct object_read *read, uint64_t uses)
{
    TRY(cascade->visit(cascade->context, &read->ref, &uses));
    if (!uses)
        return 0;
    cascade->refs.count = 0;
    int result = read->result;
    if (result == 0)
        result =
            cascade->source.parse(cascade->source.geometry, read->ref.kind,
                                  (struct rbst_bytes){read->out, read->ref.length}, &cascade->refs);
    cascade->met_damage |= result == -EBADMSG;
    if (result < 0)
        return result == -EBADMSG ? 0 : result;
    for (size_t i = 0; i < cascade->refs.count; i++)
        TRY(arrive(cascade, &cascade->refs.items[i], uses));
    return 0;
}

/* Takes some objects off the stack. They are read together, and before any is visited, so a visitor
 * may have them erased. */
static int pass_on_some(struct cascade *cascade)
{
    uint32_t largest = cascade->source.geometry->object_pages_max;
    if (!cascade->pages)
        cascade->pages = pages_alloc(READ_PAGES + largest);
    if (!cascade->pages)
        return -ENOMEM;
    struct object_read reads[READ_PAGES];
    uint64_t uses[READ_PAGES];
    size_t count = 0;
    for (size_t used = 0; cascade->stack.count && used < READ_PAGES; count++) {
        const struct tally *tally = &vector_pop(&cascade->stack);
        reads[count] = (struct object_read){tally->ref, 0, cascade->pages + used * PAGE_BYTES};
        uses[count] = tally->uses;
        used += max_u64(min_u64(object_pages(tally->ref.length), largest), 1);
    }
    cascade->source.read(cascade->source.store, reads, count);
    for (size_t i = 0; i < count; i++)
        TRY(pass_on(cascade, &reads[i], uses[i]));
    return 0;
}

/* Goes level by level while a level fits in a batch. A full batch goes on top of what is left of
 * the level above, so that a wide tree is walked depth first. */
int cascade_finish(struct cascade *cascade)
{
    while (cascade->stack.count || cascade->arrived.count) {
        if (!cascade->stack.count || batch_is_full(cascade)) {
            tallies_merge(&cascade->arrived);
            for (size_t i = 0; i < cascade->arrived.count; i++)
                TRY(vector_push(&cascade->stack, cascade->arrived.items[i]));
            cascade->arrived.count = 0;
        }
        TRY(pass_on_some(cascade));
    }
    return 0;
}

int cascade_add(struct cascade *cascade, const struct ref *ref, uint64_t uses)
{
    TRY(arrive(cascade, ref, uses));
    return batch_is_full(cascade) ? cascade_finish(cascade) : 0;
}

void cascade_free(struct cascade *cascade)
{
    vector_free(&cascade->arrived);
    vector_free(&cascade->stack);
    vector_free(&cascade->refs);
    free(cascade->pages);
}
