/*
 * Two collections of any size are compared in fixed memory by a sum: each member of one adds a hash
 * of itself, and each member of the other takes it away. Labels are keyed hashes, so a difference
 * leaves a sum of zero only by a chance of about 2^-64.
 */
#include "fs/store/audit.h"

#include "fs/journal/trust.h"
#include "fs/store/derive.h"

#include <errno.h>

/* NOLINTNEXTLINE(readability-non-const-parameter): it is a propagation_visit. */
static int add_uses(void *sum, const struct ref *ref, uint64_t *uses)
{
    *(uint64_t *)sum += *uses * (ref_hash(ref) | 1);
    return 0;
}

/* Stands for going from the start of one group to that of another, whatever the stops between. */
static uint64_t passage(uint64_t from, uint64_t to)
{
    return hash_bytes(0, (const uint8_t *)&to, sizeof to) -
           hash_bytes(0, (const uint8_t *)&from, sizeof from);
}

/* Adds up the tables' counts. -ERR_DAMAGED unless every table can be read, they make the
 * superblock's totals, and each knows how many objects have passed it. */
static int sum_tables(struct view *view, uint64_t *sum)
{
    const struct geometry *geometry = &view->medium->geometry;
    struct superblock totals = {view->superblock.root, view->superblock.loose,
                                .top = view->superblock.top};
    uint64_t passages = 0;
    for (uint64_t group = 0; group < geometry->groups; group++) {
        CLEANUP(table_drop_at) struct table *table = NULL;
        TRY(view_table(view, group, &table));
        passages -= table->passed * passage(group, (group + 1) % geometry->groups);
        for (struct placed *at = table->entries; at < table->entries + table->objects; at++) {
            passages += passage(object_home(geometry, &at->ref), group);
            superblock_count(&totals, &at->ref, 0, at->count);
            add_uses(sum, &at->ref, &at->count);
        }
    }
    return passages == 0 && superblock_equal(&totals, &view->superblock) ? 0 : -ERR_DAMAGED;
}

/* -ERR_DAMAGED if some object has more uses than its count. */
static int check_listed(struct view *view, const struct recount *recount)
{
    CLEANUP(refcounts_free) struct refcounts refcounts = {0};
    while (refcounts.end < view->medium->geometry.groups) {
        TRY(recount_range(recount, refcounts.end, &refcounts));
        for (size_t i = 0; i < refcounts.list.count; i++) {
            const struct refcount *refcount = &refcounts.list.items[i];
            uint64_t count;
            TRY(view_count(view, &refcount->ref, &count));
            if (count < refcount->uses)
                return -ERR_DAMAGED;
        }
    }
    return 0;
}

int audit_tables(struct journal *journal, const struct recount *recount)
{
    struct view *view = &journal->view;
    uint64_t used = 0;
    int hidden = recount_walk(recount, add_uses, &used);
    TRY(hidden);
    uint64_t listed = 0;
    int result = sum_tables(view, &listed);
    if (hidden || view->superblock.loose)
        result = result == 0 && listed != used ? check_listed(view, recount) : result;
    else if (result == -ERR_DAMAGED || (result == 0 && listed != used))
        result = derive_all_tables(journal, recount);
    return result < 0 ? result : trust_adopt_tables(view);
}
