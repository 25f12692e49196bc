#include "fs/store/derive.h"

#include <errno.h>

enum { FRAME_PAGES_MAX = 256 };

/* Placement, one group after another. */
struct derivation {
    struct journal *journal;
    const struct geometry *geometry;
    const struct recount *recount;
    struct refcounts refcounts;
    size_t next;              /* the first refcount that has yet to be placed */
    placed_vector passing;    /* the objects that passed the last group */
    struct superblock totals; /* of the objects that have been met */
    struct transaction mended;
};

static void derivation_free(struct derivation *derivation)
{
    refcounts_free(&derivation->refcounts);
    vector_free(&derivation->passing);
    transaction_free(&derivation->mended);
}

static bool has_counted(const struct derivation *derivation, uint64_t group)
{
    return group >= derivation->refcounts.first && group < derivation->refcounts.end;
}

/* Adds the objects that are at home in a group to those that have come from before. */
static int take_home(struct derivation *derivation, uint64_t group)
{
    struct refcounts *refcounts = &derivation->refcounts;
    if (!has_counted(derivation, group))
        TRY(recount_range(derivation->recount, group, refcounts));
    if (group == refcounts->first)
        derivation->next = 0;
    for (; derivation->next < refcounts->list.count; derivation->next++) {
        const struct refcount *refcount = &refcounts->list.items[derivation->next];
        if (refcount->home != group)
            break;
        superblock_count(&derivation->totals, &refcount->ref, 0, refcount->uses);
        if (refcount->uses)
            TRY(vector_push(&derivation->passing,
                            (struct placed){refcount->ref, {0}, refcount->uses}));
    }
    return derivation->totals.pages > derivation->geometry->capacity ? -ERR_DAMAGED : 0;
}

/* Of the objects that come to a group, in placement order, it keeps each that still fits. */
static int place_next(struct derivation *derivation, uint64_t group, struct table **table)
{
    TRY(take_home(derivation, group));
    struct placed *objects = derivation->passing.items;
    size_t count = derivation->passing.count;
    uint32_t room = derivation->geometry->group_pages;
    struct table *made = *table = table_new(min_u64(count, room), 0);
    if (!made)
        return -ENOMEM;
    placement_sort(objects, count);
    made->objects = 0;
    for (size_t i = 0; i < count; i++) {
        uint32_t pages = object_pages(objects[i].ref.length);
        if (pages == 0 || pages > derivation->geometry->object_pages_max)
            return -ERR_DAMAGED;
        *(pages <= room ? &made->entries[made->objects++] : &objects[made->passed++]) = objects[i];
        room -= pages <= room ? pages : 0;
    }
    derivation->passing.count = made->passed;
    return 0;
}

static uint64_t sum_passing(const struct derivation *derivation)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < derivation->passing.count; i++)
        sum += ref_hash(&derivation->passing.items[i].ref);
    return sum;
}

/* Finds the objects that pass from the last group to the first, by going round until those that
 * leave are those that came. Each lap settles at least one, and the first nearly always all. */
static int settle_ring(struct derivation *derivation)
{
    uint64_t came;
    do {
        came = sum_passing(derivation);
        derivation->totals = (struct superblock){0};
        for (uint64_t group = 0; group < derivation->geometry->groups; group++) {
            CLEANUP(table_drop_at) struct table *table = NULL;
            TRY(place_next(derivation, group, &table));
        }
    } while (sum_passing(derivation) != came);
    return 0;
}

/* -ERR_DAMAGED if an object is not where a table says, and yet can be found somewhere else. */
static int check_seats(struct view *view, uint64_t group, const struct table *table)
{
    const struct geometry *geometry = &view->medium->geometry;
    AUTO_FREE uint8_t *pages = pages_alloc(geometry->object_pages_max);
    if (!pages)
        return -ENOMEM;
    for (const struct placed *at = table->entries; at < table->entries + table->objects; at++) {
        CLEANUP(extents_free) struct extents reads = {0};
        view_gather_object(view, group, at, pages, &reads);
        TRY(extents_read(view->medium->device, &reads));
        if (object_unseal(view->medium->keys, &at->ref, pages, pages) == 0)
            continue;
        int result = view_get(view, &at->ref, pages);
        if (result != -ERR_DAMAGED)
            return result ? result : -ERR_DAMAGED;
    }
    return 0;
}

static int commit_mended(struct derivation *derivation)
{
    CLEANUP(transaction_free) struct transaction mended = derivation->mended;
    derivation->mended = (struct transaction){0};
    mended.superblock = derivation->journal->view.superblock;
    return mended.tables.count ? journal_commit(derivation->journal, &mended) : 0;
}

/* Derives a group's table, and has it replace the stored one if that is lost or differs. */
static int mend_next(struct derivation *derivation, uint64_t group)
{
    const struct geometry *geometry = derivation->geometry;
    struct view *view = &derivation->journal->view;
    CLEANUP(table_drop_at) struct table *derived = NULL;
    CLEANUP(table_drop_at) struct table *stored = NULL;
    TRY(place_next(derivation, group, &derived));
    int result = view_table(view, group, &stored);
    if (result != -ERR_DAMAGED && (result < 0 || view->tree.tags || table_equal(stored, derived)))
        return result;
    place_seats(geometry, derived->entries, derived->objects);
    table_set_tag(view->medium, group, derived);
    if (!view->tree.tags)
        TRY(check_seats(view, group, derived));
    else if (!tag_equal(&derived->tag, &view->tree.tags[group]))
        return 0;

    TRY(vector_push(&derivation->mended.tables,
                    (struct new_table){group, table_hold(derived), geometry->table_pages}));
    size_t pages = derivation->mended.tables.count * geometry->table_pages;
    bool full = pages >= min_u64(geometry->journal_pages / 4, FRAME_PAGES_MAX);
    return full ? commit_mended(derivation) : 0;
}

/* Sets the nearest group, at or before this one, that no object comes to from the one before it. If
 * no table says so, it is group 0, and the ring is settled. */
static int find_start(struct derivation *derivation, uint64_t *group)
{
    uint64_t groups = derivation->geometry->groups;
    for (uint64_t i = 0; i < groups; i++) {
        uint64_t before = (*group + groups - 1) % groups;
        CLEANUP(table_drop_at) struct table *table = NULL;
        int result = view_table(&derivation->journal->view, before, &table);
        if (result != -ERR_DAMAGED && (result < 0 || table->passed == 0))
            return result;
        *group = before;
    }
    *group = 0;
    return settle_ring(derivation);
}

int derive_table(struct journal *journal, const struct recount *recount, uint64_t group)
{
    const struct geometry *geometry = &journal->medium->geometry;
    CLEANUP(derivation_free) struct derivation derivation = {journal, geometry, recount};
    uint64_t at = group;
    TRY(find_start(&derivation, &at));
    derivation.totals = (struct superblock){0};
    bool reached = false;
    for (uint64_t i = 0; i < geometry->groups && (!reached || has_counted(&derivation, at)); i++) {
        TRY(mend_next(&derivation, at));
        reached |= at == group;
        at = (at + 1) % geometry->groups;
    }
    TRY(commit_mended(&derivation));
    CLEANUP(table_drop_at) struct table *table = NULL;
    return view_table(&journal->view, group, &table);
}

int derive_all_tables(struct journal *journal, const struct recount *recount)
{
    const struct geometry *geometry = &journal->medium->geometry;
    CLEANUP(derivation_free) struct derivation derivation = {journal, geometry, recount};
    TRY(settle_ring(&derivation));
    derivation.totals.root = journal->view.superblock.root;
    derivation.totals.top = journal->view.superblock.top;
    if (!superblock_equal(&derivation.totals, &journal->view.superblock))
        return -ERR_DAMAGED;
    derivation.totals = (struct superblock){0};
    for (uint64_t group = 0; group < geometry->groups; group++)
        TRY(mend_next(&derivation, group));
    return commit_mended(&derivation);
}
