#include "fs/census/cascade.h"

#include "fs/census/walk.h"
#include "fs/util/cleanup.h"

#include <errno.h>

static int arrive(struct cascade *cascade, const struct ref *ref, uint64_t uses)
{
    if (ref->kind == OBJECT_DATA)
        return cascade->visit(cascade->context, ref, &uses);
    write_bytes(&cascade->arrived, &(struct tally){*ref, .uses = uses}, sizeof(struct tally));
    return write_end(&cascade->arrived);
}

static int pass_on(struct cascade *cascade, struct tally tally)
{
    TRY(cascade->visit(cascade->context, &tally.ref, &tally.uses));
    if (!tally.uses)
        return 0;
    cascade->refs.size = 0;
    int error = object_read_refs(cascade->store, cascade->geometry, &tally.ref, &cascade->refs);
    if (error)
        return error == -EBADMSG && cascade->skip_damage ? 0 : error;
    const struct ref *refs = (const struct ref *)cascade->refs.data;
    for (size_t i = 0; i < cascade->refs.size / sizeof *refs; i++)
        TRY(arrive(cascade, &refs[i], tally.uses));
    return 0;
}

/* Goes level by level while a level fits in a batch. A full batch goes on top of what is left of
 * the level above, so that a wide tree is walked depth first. */
int cascade_finish(struct cascade *cascade)
{
    while (cascade->stack.size || cascade->arrived.size) {
        if (!cascade->stack.size || tally_count(&cascade->arrived) >= cascade->batch) {
            tallies_merge(&cascade->arrived);
            write_bytes(&cascade->stack, cascade->arrived.data, cascade->arrived.size);
            TRY(write_end(&cascade->stack));
            cascade->arrived.size = 0;
        }
        cascade->stack.size -= sizeof(struct tally);
        TRY(pass_on(cascade, tallies_of(&cascade->stack)[tally_count(&cascade->stack)]));
    }
    return 0;
}

int cascade_add(struct cascade *cascade, const struct ref *ref, uint64_t uses)
{
    TRY(arrive(cascade, ref, uses));
    return tally_count(&cascade->arrived) < cascade->batch ? 0 : cascade_finish(cascade);
}

void cascade_free(struct cascade *cascade)
{
    buffer_free(&cascade->arrived);
    buffer_free(&cascade->stack);
    buffer_free(&cascade->refs);
}
