#include "fs/store/recount.h"

#include <errno.h>

int recount_walk(const struct recount *recount, propagation_visit *visit, void *context)
{
    CLEANUP(propagation_free)
    struct propagation propagation = {recount->source, recount->memory / 2, visit, context};
    for (size_t i = 0; i < recount->root_count; i++)
        if (!ref_is_null(&recount->roots[i]))
            TRY(propagation_add(&propagation, &recount->roots[i], 1));
    TRY(propagation_finish(&propagation));
    for (size_t i = 0; i < recount->pending_count; i++) {
        const struct change *change = recount->pending[i].change;
        TRY(visit(context, &change->ref, &(uint64_t){0 - (uint64_t)change->net}));
    }
    return propagation.met_damage;
}

/* NOLINTNEXTLINE(readability-non-const-parameter): it is a propagation_visit. */
static int add_uses(void *refcounts, const struct ref *ref, uint64_t *uses)
{
    int result = refcounts_add(refcounts, ref, *uses, 0);
    return result == -ERR_OVERFULL ? -ERR_DAMAGED : result;
}

int recount_range(const struct recount *recount, uint64_t first, struct refcounts *refcounts)
{
    refcounts->geometry = recount->source.geometry;
    refcounts->limit = 2 + recount->memory / 2 / sizeof(struct refcount);
    refcounts_restart(refcounts, first);
    TRY(recount_walk(recount, add_uses, refcounts));
    refcounts_merge(&refcounts->list);
    return 0;
}
