/* Compares each group and its table with what the placer says that they should hold. */
#include "fs/format/object.h"
#include "fs/reader/group_reader.h"
#include "fs/verify/bodies.h"
#include "fs/verify/page_pass.h"

#include <errno.h>
#include <string.h>

/* Several reads are under way at once, so that neither the device nor the checking waits. */
enum { TRACTS = 4 };

struct group {
    uint64_t number;
    uint64_t start;       /* its first page */
    const uint8_t *pages; /* as they are stored */
};

static const uint8_t *stored_page(const struct group *group, uint32_t slot)
{
    return group->pages + (size_t)slot * PAGE_BYTES;
}

/* An object's ciphertext: where it lies if it is one piece, or else joined in `spare`. */
static const uint8_t *gather(const struct group *group, const struct placed *object, uint8_t *spare)
{
    size_t first = (size_t)piece_pages(&object->ref, 0) * PAGE_BYTES;
    size_t second = (size_t)piece_pages(&object->ref, 1) * PAGE_BYTES;
    if (!second)
        return stored_page(group, object->slot[0]);
    memcpy(spare, stored_page(group, object->slot[0]), first);
    memcpy(spare + first, stored_page(group, object->slot[1]), second);
    return spare;
}

static int note_fault(struct survey *survey, const struct ref *ref, enum body_state state)
{
    if (ref->kind == OBJECT_DATA)
        write_bytes(&survey->audit->faults, &(struct fault){*ref, state}, sizeof(struct fault));
    return write_end(&survey->audit->faults);
}

/* Reports the pages in which an object differs from the sealing of its plaintext. */
static int report_object(struct survey *survey, const struct group *group,
                         const struct placed *object, enum problem problem, const uint8_t *plain)
{
    const struct ref *ref = &object->ref;
    uint8_t *right = survey->scratch;
    object_seal(survey->source.medium->keys, ref->kind, plain, ref->length, right);
    for (uint32_t i = 0; i < object_pages(ref->length); i++, right += PAGE_BYTES) {
        uint32_t slot = object_slot(object, i);
        if (memcmp(right, stored_page(group, slot), PAGE_BYTES) != 0)
            TRY(survey_wrong(survey, problem, group->start + slot, right));
    }
    return 0;
}

static bool padding_is_zero(struct keys *keys, const struct ref *ref, const uint8_t *cipher,
                            uint8_t *plain)
{
    size_t padded = (size_t)object_pages(ref->length) * PAGE_BYTES;
    if (padded == ref->length)
        return true;
    crypto_peek(&(struct seal){keys, SEAL_OBJECT}, ref->label, cipher, padded, plain);
    return bytes_trim(plain + ref->length, padded - ref->length) == 0;
}

/* Returns what is wrong with an object. Unless it is damaged, leaves its plaintext in the source's
 * pages. */
static int open_object(struct survey *survey, const struct group *group,
                       const struct placed *object)
{
    struct source *source = &survey->source;
    struct keys *keys = source->medium->keys;
    const struct ref *ref = &object->ref;
    const uint8_t *cipher = gather(group, object, survey->scratch);
    if (object_unseal(keys, ref, cipher, source->pages) == 0)
        return padding_is_zero(keys, ref, cipher, source->pages) ? PROBLEM_NONE : PROBLEM_PADDING;

    uint16_t slots[PIECES_MAX];
    if (!source_is_replayed(source) &&
        object_search(source->medium, group->number, group->pages, ref, source->pages, slots) == 0)
        return PROBLEM_WRONG_SLOT;
    int error = source_read(source, ref, ref->kind, &(struct rbst_bytes){0});
    return error == -EBADMSG ? PROBLEM_OBJECT_DAMAGED : error ? error : PROBLEM_WRONG_GROUP;
}

static int check_object(struct survey *survey, const struct group *group,
                        const struct placed *object)
{
    const struct ref *ref = &object->ref;
    int problem = open_object(survey, group, object);
    TRY(problem);
    if (problem == PROBLEM_OBJECT_DAMAGED) {
        for (uint32_t i = 0; i < object_pages(ref->length); i++)
            TRY(survey_wrong(survey, problem, group->start + object_slot(object, i), NULL));
        return note_fault(survey, ref, BODY_LOST);
    }
    const uint8_t *plain = survey->source.pages;
    if (problem)
        TRY(report_object(survey, group, object, problem, plain));
    return plain[ref->length - 1] ? 0 : note_fault(survey, ref, BODY_MISSHAPEN);
}

static int account_for(struct survey *survey, const struct group *group,
                       const struct placed *object, const struct tally *tally)
{
    const struct audit_observer *observer = &survey->options->observer;
    superblock_count(&survey->audit->totals, &object->ref, 0, object->count);
    survey->audit->strays += !tally->uses;
    for (unsigned piece = 0; piece < PIECES_MAX && piece_pages(&object->ref, piece); piece++)
        survey_pages(survey, (enum page_use)object->ref.kind, group->start + object->slot[piece],
                     piece_pages(&object->ref, piece));
    if (tally->stored && tally->stored != tally->uses)
        TRY(survey_wrong(survey, tally->uses ? PROBLEM_WRONG_COUNT : PROBLEM_UNREACHABLE,
                         group->start + object->slot[0], NULL));
    return observer->object
               ? observer->object(observer->context, group->number, object, tally->uses)
               : 0;
}

static int check_pages(struct survey *survey, const struct group *group, const struct table *table)
{
    struct page_set taken = {0};
    for (uint32_t i = 0; i < table->objects; i++) {
        const struct placed *object = &table->entries[i];
        for (unsigned piece = 0; piece < PIECES_MAX; piece++)
            page_set_add(&taken, object->slot[piece], piece_pages(&object->ref, piece));
        TRY(account_for(survey, group, object, &tallies_of(&survey->placer.kept)[i]));
        TRY(check_object(survey, group, object));
    }
    uint32_t size = survey->source.geometry->group_pages;
    for (uint32_t slot = 0, end = 0; slot < size; slot = ++end) {
        while (end < size && !page_set_has(&taken, end))
            end++;
        if (end > slot)
            TRY(survey_filler(survey, USE_FILLER, group->start + slot, end - slot,
                              stored_page(group, slot)));
    }
    return 0;
}

static int check_table(struct survey *survey, const struct tract *tract, uint64_t group,
                       const struct table *table)
{
    const struct medium *medium = survey->source.medium;
    const struct geometry *geometry = &medium->geometry;
    uint32_t used = table_pages(table->objects);
    uint8_t *stored = survey->scratch;
    uint8_t *right = stored + (size_t)geometry->table_pages * PAGE_BYTES;
    tract_table(tract, group, stored);
    table_seal(medium, group, table, right, used);
    for (uint32_t i = 0; i < used; i++)
        survey_pages(survey, USE_TABLE, table_page(geometry, group, i), 1);
    for (uint32_t i = used; i < geometry->table_pages; i++)
        TRY(survey_filler(survey, USE_FILLER, table_page(geometry, group, i), 1,
                          stored + (size_t)i * PAGE_BYTES));
    if (memcmp(stored, right, (size_t)used * PAGE_BYTES) == 0)
        return 0;

    CLEANUP(table_drop_at) struct table *other = NULL;
    int error = table_unseal(medium, group, stored, &other);
    if (error != -EBADMSG)
        TRY(error);
    for (uint32_t i = 0; i < used; i++)
        TRY(survey_wrong(survey, error ? PROBLEM_TABLE_DAMAGED : PROBLEM_TABLE_WRONG,
                         table_page(geometry, group, i), right + (size_t)i * PAGE_BYTES));
    return 0;
}

/* Where the uses cannot be relied on, a count is never lowered. A stray keeps its own. */
static uint64_t right_count(const struct survey *survey, const struct tally *tally)
{
    bool exact = tally->uses && !survey->audit->skipped[CHECK_COUNTS];
    return exact ? tally->uses : max_u64(tally->uses, tally->stored);
}

static int check_group(struct survey *survey, const struct tract *tract, uint64_t number)
{
    const struct geometry *geometry = survey->source.geometry;
    struct placer *placer = &survey->placer;
    TRY(placer_fill(placer, number));
    CLEANUP(table_drop_at)
    struct table *table = table_new(tally_count(&placer->kept), tally_count(&placer->passed));
    if (!table)
        return -ENOMEM;
    for (uint32_t i = 0; i < table->objects; i++) {
        const struct tally *tally = &tallies_of(&placer->kept)[i];
        table->entries[i] = (struct placed){.ref = tally->ref, .count = right_count(survey, tally)};
    }
    place_slots(geometry, table->entries, table->objects);
    struct group group = {number, group_page(geometry, number, 0), tract_group(tract, number)};
    TRY(check_pages(survey, &group, table));
    return check_table(survey, tract, number, table);
}

static void tracts_close(struct tract (*tracts)[TRACTS])
{
    for (size_t i = 0; i < TRACTS; i++)
        tract_close(&(*tracts)[i]);
}

int survey_groups(struct survey *survey)
{
    const struct medium *medium = survey->source.medium;
    uint64_t groups = medium->geometry.groups;
    CLEANUP(tracts_close) struct tract tracts[TRACTS] = {0};
    uint64_t requested = 0;
    for (size_t i = 0; i < TRACTS && requested < groups; i++) {
        TRY(tract_open(&tracts[i], medium, false));
        tract_start(&tracts[i], requested);
        requested = tracts[i].end;
    }
    for (uint64_t group = 0, turn = 0; group < groups; turn++) {
        struct tract *tract = &tracts[turn % TRACTS];
        TRY(tract_finish(tract));
        for (; group < tract->end; group++)
            TRY(check_group(survey, tract, group));
        progress_show(survey->options->progress, "checking pages", group, groups);
        tract_start(tract, requested);
        requested = tract->end;
    }
    return 0;
}
