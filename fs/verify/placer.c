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
    struct contents_request request = {placer->source, &findings, &no_faults, &placer->census};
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
    placer->lost_table |= error == -EBADMSG;
    if (error)
        return error == -EBADMSG ? 0 : error;
    for (const struct placed *at = table->entries; at < table->entries + table->objects; at++) {
        TRY(census_add(&placer->census, &at->ref, 0, at->count));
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
    return error == -EBADMSG ? 0 : error;
}

/* Drops the objects that a table lists but that are neither reached nor readable: a table that was
 * rolled back lists objects that are long gone, though a fallback may still have them. But if
 * the tables add up, and damage cut the walk short, such objects are lost along with their parents.
 */
static int forget_phantoms(struct placer *placer, ref_vector *refs)
{
    struct tally *tallies = placer->census.tallies.items;
    size_t kept = 0;
    for (size_t i = 0; i < placer->census.tallies.count; i++) {
        const struct ref *ref = &tallies[i].ref;
        if (!tallies[i].uses) {
            if (placer->without_unreached && placer->inventory.complete)
                continue;
            struct rbst_bytes bytes;
            int error = source_read_own(placer->source, ref, ref->kind, &bytes);
            if (error != -EBADMSG)
                TRY(error ? error : add_refs(placer->source, ref, bytes, refs));
            else if (placer->inventory.complete || !placer->tables_add_up)
                continue;
        }
        tallies[kept++] = tallies[i];
    }
    placer->census.tallies.count = kept;
    return 0;
}

/* Adds the objects that neither the walk nor a table named. One that lies below a damaged block, in
 * a group whose table is lost too, is known only by a ref in the unreachable object above it. */
static int count_unlisted(struct placer *placer, ref_vector *refs)
{
    AUTO_VECTOR ref_vector found = {0};
    for (uint64_t reads = 0; refs->count && reads < placer->source->geometry->capacity;) {
        struct ref ref = vector_pop(refs);
        if (!census_lacks(&placer->census, &ref))
            continue;
        reads++;
        struct rbst_bytes bytes;
        int error = source_read(placer->source, &ref, ref.kind, &bytes);
        if (error == -EBADMSG)
            continue;
        TRY(error ? error : add_refs(placer->source, &ref, bytes, refs));
        TRY(vector_push(&found, ref));
    }
    for (size_t i = 0; i < found.count; i++)
        TRY(census_add(&placer->census, &found.items[i], 0, 1));
    if (found.count)
        tallies_merge(&placer->census.tallies);
    return 0;
}

/* Makes the census start at this group. If it all fits in memory, it is only ever taken once. */
static int take_census(struct placer *placer, uint64_t first)
{
    placer->next = 0;
    if (placer->census.end && placer->census.first == first)
        return 0;
    census_restart(&placer->census, first);
    TRY(count_uses(placer));
    if (!source_is_replayed(placer->source))
        TRY(count_tables(placer));
    tallies_merge(&placer->census.tallies);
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
    if (group == 0 || group == placer->census.end)
        TRY(take_census(placer, group));
    tally_vector arrived = placer->passed;
    placer->passed = placer->spare;
    placer->spare = arrived;
    placer->kept.count = placer->passed.count = 0;

    const struct tally *census = placer->census.tallies.items;
    uint32_t room = placer->source->geometry->group_pages;
    for (size_t taken = 0;;) {
        bool native =
            placer->next < placer->census.tallies.count && census[placer->next].home == group;
        const struct tally *tally;
        if (taken < arrived.count && (!native || placement_compare(&arrived.items[taken].ref,
                                                                   &census[placer->next].ref) < 0))
            tally = &arrived.items[taken++];
        else if (native)
            tally = &census[placer->next++];
        else
            break;
        uint32_t pages = object_pages(tally->ref.length);
        tally_vector *list = pages <= room ? &placer->kept : &placer->passed;
        TRY(vector_push(list, *tally));
        room -= pages <= room ? pages : 0;
    }
    return 0;
}

static uint64_t pages_of(const tally_vector *tallies)
{
    uint64_t pages = 0;
    for (size_t i = 0; i < tallies->count; i++)
        pages += object_pages(tallies->items[i].ref.length);
    return pages;
}

static bool same_objects(const tally_vector *a, const tally_vector *b)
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
    AUTO_VECTOR tally_vector entered = {0};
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
            return -EOVERFLOW;
    } while (!same_objects(&entered, &placer->passed));
    return 0;
}

void placer_free(struct placer *placer)
{
    census_free(&placer->census);
    vector_free(&placer->kept);
    vector_free(&placer->passed);
    vector_free(&placer->spare);
}
