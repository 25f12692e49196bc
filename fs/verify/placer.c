#include "fs/verify/placer.h"

#include "fs/format/object_refs.h"
#include "fs/format/table.h"
#include "fs/reader/group_reader.h"

#include <errno.h>

static int count_uses(struct placer *placer)
{
    CLEANUP(findings_free) struct findings findings = {0};
    struct buffer no_faults = {0};
    struct contents_request request = {placer->source, &findings, &no_faults, &placer->census};
    TRY(contents_check(&request, &placer->inventory));
    placer->missed_some |= !placer->inventory.complete;
    placer->suspect = findings_total(&findings) > 0;
    return 0;
}

static int count_table(struct placer *placer, uint64_t group, uint8_t *pages)
{
    CLEANUP(table_drop_at) struct table *table = NULL;
    int error = table_unseal(placer->source->medium, group, pages, &table);
    if (error)
        return error == -EBADMSG ? 0 : error;
    for (uint32_t i = 0; i < table->objects; i++)
        TRY(census_add(&placer->census, &table->entries[i].ref, 0, table->entries[i].count));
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
    for (uint64_t group = 0; group < geometry->groups; group++) {
        if (group == reader.end) {
            group_reader_start(&reader, group);
            TRY(group_reader_finish(&reader));
        }
        group_reader_table(&reader, group, pages);
        TRY(count_table(placer, group, pages));
    }
    return 0;
}

/* Appends the refs of an object that the root does not reach, unless `refs` is NULL. */
static int add_refs(const struct source *source, const struct ref *ref, struct rbst_bytes bytes,
                    struct buffer *refs)
{
    int error = refs ? object_refs(source->geometry, ref->kind, bytes, refs) : 0;
    return error == -EBADMSG ? 0 : error;
}

/* Drops the objects that a table lists but that are neither reached nor readable: a table that was
 * rolled back lists objects that are long gone, though a fallback may still have them. */
static int forget_phantoms(struct placer *placer, struct buffer *refs)
{
    struct tally *tallies = tallies_of(&placer->census.tallies);
    size_t kept = 0;
    for (size_t i = 0; i < tally_count(&placer->census.tallies); i++) {
        const struct ref *ref = &tallies[i].ref;
        if (!tallies[i].uses) {
            if (placer->without_unreached && placer->inventory.complete)
                continue;
            struct rbst_bytes bytes;
            int error = source_read_own(placer->source, ref, ref->kind, &bytes);
            if (error == -EBADMSG)
                continue;
            TRY(error ? error : add_refs(placer->source, ref, bytes, refs));
        }
        tallies[kept++] = tallies[i];
    }
    placer->census.tallies.size = kept * sizeof *tallies;
    return 0;
}

/* Adds the objects that neither the walk nor a table named. One that lies below a damaged block, in
 * a group whose table is lost too, is known only by a ref in the unreachable object above it. */
static int count_unlisted(struct placer *placer, struct buffer *refs)
{
    CLEANUP(buffer_free) struct buffer found = {0};
    for (uint64_t reads = 0; refs->size && reads < placer->source->geometry->capacity;) {
        refs->size -= sizeof(struct ref);
        struct ref ref = *(const struct ref *)(refs->data + refs->size);
        if (!census_lacks(&placer->census, &ref))
            continue;
        reads++;
        struct rbst_bytes bytes;
        int error = source_read(placer->source, &ref, ref.kind, &bytes);
        if (error == -EBADMSG)
            continue;
        TRY(error ? error : add_refs(placer->source, &ref, bytes, refs));
        write_bytes(&found, &ref, sizeof ref);
    }
    TRY(write_end(&found));
    for (size_t at = 0; at < found.size; at += sizeof(struct ref))
        TRY(census_add(&placer->census, (const struct ref *)(found.data + at), 0, 1));
    if (found.size)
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
    CLEANUP(buffer_free) struct buffer refs = {0};
    TRY(forget_phantoms(placer, placer->inventory.complete ? NULL : &refs));
    return count_unlisted(placer, &refs);
}

/* The definition of placement, seen from one group: of the objects that passed the one before and
 * those at home here, in placement order, it keeps each that still fits. */
int placer_fill(struct placer *placer, uint64_t group)
{
    if (group == 0 || group == placer->census.end)
        TRY(take_census(placer, group));
    struct buffer arrived = placer->passed;
    placer->passed = placer->spare;
    placer->spare = arrived;
    placer->kept.size = placer->passed.size = 0;

    const struct tally *census = tallies_of(&placer->census.tallies);
    uint32_t room = placer->source->geometry->group_pages;
    for (size_t taken = 0;;) {
        bool native = placer->next < tally_count(&placer->census.tallies) &&
                      census[placer->next].home == group;
        const struct tally *tally;
        if (taken < tally_count(&arrived) &&
            (!native ||
             placement_compare(&tallies_of(&arrived)[taken].ref, &census[placer->next].ref) < 0))
            tally = &tallies_of(&arrived)[taken++];
        else if (native)
            tally = &census[placer->next++];
        else
            break;
        uint32_t pages = object_pages(tally->ref.length);
        write_bytes(pages <= room ? &placer->kept : &placer->passed, tally, sizeof *tally);
        room -= pages <= room ? pages : 0;
    }
    TRY(write_end(&placer->kept));
    return write_end(&placer->passed);
}

static uint64_t pages_of(const struct buffer *tallies)
{
    uint64_t pages = 0;
    for (size_t i = 0; i < tally_count(tallies); i++)
        pages += object_pages(tallies_of(tallies)[i].ref.length);
    return pages;
}

static bool same_objects(const struct buffer *a, const struct buffer *b)
{
    if (a->size != b->size)
        return false;
    for (size_t i = 0; i < tally_count(a); i++) {
        if (!ref_equal(&tallies_of(a)[i].ref, &tallies_of(b)[i].ref))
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
    CLEANUP(buffer_free) struct buffer entered = {0};
    do {
        entered.size = 0;
        write_bytes(&entered, placer->passed.data, placer->passed.size);
        TRY(write_end(&entered));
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
    buffer_free(&placer->census.tallies);
    buffer_free(&placer->kept);
    buffer_free(&placer->passed);
    buffer_free(&placer->spare);
}
