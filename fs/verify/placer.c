#include "fs/verify/placer.h"

#include "fs/format/object_refs.h"
#include "fs/format/superblock.h"
#include "fs/format/table.h"
#include "fs/reader/group_reader.h"

#include <errno.h>

static int count_uses(struct placer *placer)
{
    CLEANUP(findings_free) struct findings findings = {0};
    fault_vector no_faults = {0};
    struct contents_request request = {placer->source, &findings, &no_faults, &placer->refcounts};
    TRY(contents_check(&request, &placer->inventory));
    placer->missed_some |= !placer->inventory.complete;
    placer->suspect = findings_total(&findings) > 0;
    return 0;
}

static int count_table(struct placer *placer, uint64_t group, uint8_t *pages,
                       struct superblock *listed)
{
    CLEANUP(table_drop_at) struct table *table = NULL;
    int error = table_unseal(placer->source->medium, group, pages, &table);
    placer->lost_table |= error == -ERR_DAMAGED;
    if (error)
        return error == -ERR_DAMAGED ? 0 : error;
    for (const struct placed *at = table->entries; at < table->entries + table->objects; at++) {
        TRY(refcounts_add(&placer->refcounts, &at->ref, 0, at->count));
        superblock_count(listed, &at->ref, 0, at->count);
    }
    return 0;
}

static int count_tables(struct placer *placer)
{
    const struct geometry *geometry = placer->source->geometry;
    CLEANUP(group_reader_close) struct group_reader reader = {0};
    TRY(group_reader_open(&reader, placer->source->medium, true));
    AUTO_FREE uint8_t *pages = pages_alloc(geometry->table_pages);
    if (!pages)
        return -ENOMEM;
    struct superblock listed = {0};
    for (uint64_t group = 0; group < geometry->groups; group++) {
        if (group == reader.end) {
            group_reader_start(&reader, group);
            TRY(group_reader_finish(&reader));
        }
        group_reader_table(&reader, group, pages);
        TRY(count_table(placer, group, pages, &listed));
    }
    const struct store_state *state = &placer->source->state;
    placer->tables_add_up = listed.objects == state->objects && listed.pages == state->pages;
    return 0;
}

/* Appends the refs of an object that the root does not reach, unless `refs` is NULL. */
static int add_refs(const struct source *source, const struct ref *ref, struct rbst_bytes bytes,
                    ref_vector *refs)
{
    int error = refs ? object_refs(source->geometry, ref->kind, bytes, refs) : 0;
    return error == -ERR_DAMAGED ? 0 : error;
}

/* Drops the objects that a table lists but that are neither reached nor readable: a table that was
 * rolled back lists objects that are long gone, though a fallback may still have them. But if
 * the tables add up, and damage cut the walk short, such objects are lost along with their parents.
 */
static int forget_phantoms(struct placer *placer, ref_vector *refs)
{
    struct refcount *counts = placer->refcounts.list.items;
    size_t kept = 0;
    for (size_t i = 0; i < placer->refcounts.list.count; i++) {
        const struct ref *ref = &counts[i].ref;
        if (!counts[i].uses) {
            if (placer->without_unreached && placer->inventory.complete)
                continue;
            struct rbst_bytes bytes;
            int error = source_read_own(placer->source, ref, ref->kind, &bytes);
            if (error != -ERR_DAMAGED)
                TRY(error ? error : add_refs(placer->source, ref, bytes, refs));
            else if (placer->inventory.complete || !placer->tables_add_up)
                continue;
        }
        counts[kept++] = counts[i];
    }
    placer->refcounts.list.count = kept;
    return 0;
}

/* Adds the objects that neither the walk nor a table named. One that lies below a damaged block, in
 * a group whose table is lost too, is known only by a ref in the unreachable object above it. */
static int count_unlisted(struct placer *placer, ref_vector *refs)
{
    AUTO_VECTOR ref_vector found = {0};
    for (uint64_t reads = 0; refs->count && reads < placer->source->geometry->capacity;) {
        struct ref ref = vector_pop(refs);
        if (!refcounts_lack(&placer->refcounts, &ref))
            continue;
        reads++;
        struct rbst_bytes bytes;
        int error = source_read_own(placer->source, &ref, ref.kind, &bytes);
        if (error == -ERR_DAMAGED)
            continue;
        TRY(error ? error : add_refs(placer->source, &ref, bytes, refs));
        TRY(vector_push(&found, ref));
    }
    for (size_t i = 0; i < found.count; i++)
        TRY(refcounts_add(&placer->refcounts, &found.items[i], 0, 1));
    if (found.count)
        refcounts_merge(&placer->refcounts.list);
    return 0;
}

/* Makes the refcounts start at this group. If they all fit in memory, they are only ever taken
 * once. */
static int take_refcounts(struct placer *placer, uint64_t first)
{
    placer->next = 0;
    if (placer->refcounts.end && placer->refcounts.first == first)
        return 0;
    refcounts_restart(&placer->refcounts, first);
    TRY(count_uses(placer));
    if (!source_is_replayed(placer->source))
        TRY(count_tables(placer));
    refcounts_merge(&placer->refcounts.list);
    if (!placer->source->store)
        return 0;
    AUTO_VECTOR ref_vector refs = {0};
    TRY(forget_phantoms(placer, placer->inventory.complete ? NULL : &refs));
    return count_unlisted(placer, &refs);
}

/* The definition of placement, seen from one group: of the objects that passed the one before and
 * those at home here, in placement order, it keeps each that still fits. */
int placer_fill(struct placer *placer, uint64_t group)
{
    if (group == 0 || group == placer->refcounts.end)
        TRY(take_refcounts(placer, group));
    refcount_vector arrived = placer->passed;
    placer->passed = placer->spare;
    placer->spare = arrived;
    placer->kept.count = placer->passed.count = 0;

    const struct refcount *refcounts = placer->refcounts.list.items;
    uint32_t room = placer->source->geometry->group_pages;
    for (size_t taken = 0;;) {
        bool native =
            placer->next < placer->refcounts.list.count && refcounts[placer->next].home == group;
        const struct refcount *refcount;
        if (taken < arrived.count &&
            (!native ||
             placement_compare(&arrived.items[taken].ref, &refcounts[placer->next].ref) < 0))
            refcount = &arrived.items[taken++];
        else if (native)
            refcount = &refcounts[placer->next++];
        else
            break;
        uint32_t pages = object_pages(refcount->ref.length);
        refcount_vector *list = pages <= room ? &placer->kept : &placer->passed;
        TRY(vector_push(list, *refcount));
        room -= pages <= room ? pages : 0;
    }
    return 0;
}

static uint64_t pages_of(const refcount_vector *counts)
{
    uint64_t pages = 0;
    for (size_t i = 0; i < counts->count; i++)
        pages += object_pages(counts->items[i].ref.length);
    return pages;
}

static bool same_objects(const refcount_vector *a, const refcount_vector *b)
{
    if (a->count != b->count)
        return false;
    for (size_t i = 0; i < a->count; i++) {
        if (!ref_equal(&a->items[i].ref, &b->items[i].ref))
            return false;
    }
    return true;
}

/* Goes round the ring until what leaves the last group is what entered the first. An object's way
 * depends only on those before it in placement order, so there is just one such state, and each lap
 * settles at least one more object. Nearly always one or two laps settle them all. */
int placer_start(struct placer *placer)
{
    const struct geometry *geometry = placer->source->geometry;
    AUTO_VECTOR refcount_vector entered = {0};
    do {
        entered.count = 0;
        for (size_t i = 0; i < placer->passed.count; i++)
            TRY(vector_push(&entered, placer->passed.items[i]));
        uint64_t placed = 0;
        for (uint64_t group = 0; group < geometry->groups; group++) {
            TRY(placer_fill(placer, group));
            placed += pages_of(&placer->kept);
        }
        if (placed + pages_of(&placer->passed) - pages_of(&entered) > geometry->capacity)
            return -ERR_OVERFULL;
    } while (!same_objects(&entered, &placer->passed));
    return 0;
}

void placer_free(struct placer *placer)
{
    refcounts_free(&placer->refcounts);
    vector_free(&placer->kept);
    vector_free(&placer->passed);
    vector_free(&placer->spare);
}
