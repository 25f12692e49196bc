#include "fs/store/recount.h"

#include <errno.h>

int recount_walk(const struct recount *recount, cascade_visit *visit, void *context)
{
    CLEANUP(cascade_free)
    struct cascade cascade = {recount->source, recount->memory / 2, visit, context};
    for (size_t i = 0; i < recount->root_count; i++)
        if (!ref_is_null(&recount->roots[i]))
            TRY(cascade_add(&cascade, &recount->roots[i], 1));
    TRY(cascade_finish(&cascade));
    for (size_t i = 0; i < recount->pending_count; i++) {
        const struct change *change = recount->pending[i].change;
        TRY(visit(context, &change->ref, &(uint64_t){0 - (uint64_t)change->net}));
    }
    return cascade.met_damage;
}

/* NOLINTNEXTLINE(readability-non-const-parameter): it is a cascade_visit. */
static int add_uses(void *census, const struct ref *ref, uint64_t *uses)
{
    int result = census_add(census, ref, *uses, 0);
    return result == -EOVERFLOW ? -EBADMSG : result;
}

int recount_range(const struct recount *recount, uint64_t first, struct census *census)
{
    census->geometry = recount->source.geometry;
    census->limit = 2 + recount->memory / 2 / sizeof(struct tally);
    census_restart(census, first);
    TRY(recount_walk(recount, add_uses, census));
    tallies_merge(&census->tallies);
    return 0;
}
