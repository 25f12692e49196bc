/* Compares each group and its table with what the placer says that they should hold. */
#include "fs/format/object.h"
#include "fs/reader/group_reader.h"
#include "fs/verify/bodies.h"
#include "fs/verify/page_pass.h"

#include <errno.h>
#include <string.h>

/* Several reads are under way at once, so that neither the device nor the checking waits. */
enum { READERS = 4 };

struct stored_group {
    uint64_t number;
    uint64_t start;       /* its first page */
    const uint8_t *pages; /* as they are stored */
};

static const uint8_t *stored_page(const struct stored_group *group, uint32_t seat)
{
    return group->pages + (size_t)seat * PAGE_BYTES;
}

/* An object's ciphertext: where it lies if it is one piece, or else joined in `spare`. */
static const uint8_t *gather(const struct stored_group *group, const struct placed *object,
                             uint8_t *spare)
{
    size_t first = (size_t)piece_pages(&object->ref, 0) * PAGE_BYTES;
    size_t second = (size_t)piece_pages(&object->ref, 1) * PAGE_BYTES;
    if (!second)
        return stored_page(group, object->seat[0]);
    memcpy(spare, stored_page(group, object->seat[0]), first);
    memcpy(spare + first, stored_page(group, object->seat[1]), second);
    return spare;
}

static int note_fault(struct page_pass *pass, const struct ref *ref, enum body_state state)
{
    if (ref->kind != OBJECT_DATA)
        return 0;
    return vector_push(&pass->verified->faults, (struct fault){*ref, state});
}

/* Reports the pages in which an object differs from the sealing of its plaintext. */
static int report_object(struct page_pass *pass, const struct stored_group *group,
                         const struct placed *object, enum problem problem, const uint8_t *plain)
{
    const struct ref *ref = &object->ref;
    uint8_t *right = pass->scratch;
    object_seal(pass->source.medium->keys, ref->kind, plain, ref->length, right);
    for (uint32_t i = 0; i < object_pages(ref->length); i++, right += PAGE_BYTES) {
        uint32_t seat = seat_of_page(object, i);
        if (memcmp(right, stored_page(group, seat), PAGE_BYTES) != 0)
            TRY(page_pass_wrong(pass, problem, group->start + seat, right));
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
static int open_object(struct page_pass *pass, const struct stored_group *group,
                       const struct placed *object)
{
    struct source *source = &pass->source;
    struct keys *keys = source->medium->keys;
    const struct ref *ref = &object->ref;
    const uint8_t *cipher = gather(group, object, pass->scratch);
    if (object_unseal(keys, ref, cipher, source->pages) == 0)
        return padding_is_zero(keys, ref, cipher, source->pages) ? PROBLEM_NONE : PROBLEM_PADDING;

    uint16_t seats[PIECES_MAX];
    if (!source_is_replayed(source) &&
        object_search(source->medium, group->number, group->pages, ref, source->pages, seats) == 0)
        return PROBLEM_WRONG_SLOT;
    int error = source_read_own(source, ref, ref->kind, &(struct rbst_bytes){0});
    return error == -ERR_DAMAGED ? PROBLEM_OBJECT_DAMAGED : error ? error : PROBLEM_WRONG_GROUP;
}

static int report_lost(struct page_pass *pass, const struct stored_group *group,
                       const struct placed *object)
{
    for (uint32_t i = 0; i < object_pages(object->ref.length); i++)
        TRY(page_pass_wrong(pass, PROBLEM_OBJECT_DAMAGED, group->start + seat_of_page(object, i),
                            NULL));
    return note_fault(pass, &object->ref, BODY_LOST);
}

static int check_object(struct page_pass *pass, const struct stored_group *group,
                        const struct placed *object)
{
    const struct ref *ref = &object->ref;
    int problem = open_object(pass, group, object);
    TRY(problem);
    int error = problem == PROBLEM_OBJECT_DAMAGED ? source_read_fallback(&pass->source, ref) : 0;
    if (error == -ERR_DAMAGED)
        return report_lost(pass, group, object);
    TRY(error);
    const uint8_t *plain = pass->source.pages;
    if (problem)
        TRY(report_object(pass, group, object, problem, plain));
    return plain[ref->length - 1] ? 0 : note_fault(pass, ref, BODY_MISSHAPEN);
}

static void account_for(struct page_pass *pass, const struct stored_group *group,
                        const struct placed *object)
{
    superblock_count(&pass->verified->totals, &object->ref, 0, object->count);
    for (unsigned piece = 0; piece < PIECES_MAX && piece_pages(&object->ref, piece); piece++)
        page_pass_account(pass, (enum page_use)object->ref.kind, group->start + object->seat[piece],
                          piece_pages(&object->ref, piece));
}

/* Only a table speaks for such an object, and an old one may list what has been deleted. */
static int read_unreached(struct page_pass *pass, const struct ref *ref)
{
    struct rbst_bytes bytes;
    return pass->options->tables_are_live ? source_read(&pass->source, ref, ref->kind, &bytes)
                                          : source_read_own(&pass->source, ref, ref->kind, &bytes);
}

static int check_entry(struct page_pass *pass, const struct stored_group *group,
                       const struct placed *object, const struct refcount *refcount)
{
    const struct verify_observer *observer = &pass->options->observer;
    const struct ref *ref = &object->ref;
    account_for(pass, group, object);
    pass->verified->unreachable += !refcount->uses;
    if (!refcount->uses && refcount->stored && pass->placer.tables_add_up &&
        read_unreached(pass, ref) == -ERR_DAMAGED)
        return report_lost(pass, group, object);
    if (refcount->stored && refcount->stored != refcount->uses)
        TRY(page_pass_wrong(pass, refcount->uses ? PROBLEM_WRONG_COUNT : PROBLEM_UNREACHABLE,
                            group->start + object->seat[0], NULL));
    if (observer->object)
        TRY(observer->object(observer->context, group->number, object, refcount->uses));
    return check_object(pass, group, object);
}

/* "Seats" in docs/format.md. It is written apart from the writer's place_seats, so that a mistake
 * in either shows. */
static void choose_seats(uint32_t group_pages, struct table *table, bool *taken)
{
    for (uint32_t size = group_pages; size; size /= 2) {
        for (struct placed *at = table->entries; at < table->entries + table->objects; at++) {
            uint32_t pages = object_pages(at->ref.length);
            if (!(pages & size))
                continue;
            uint32_t seat = size * load_uint(at->ref.label + 4, 2) % group_pages;
            while (taken[seat])
                seat = (seat + size * (load_uint(at->ref.label + 6, 2) | 1)) % group_pages;
            memset(taken + seat, true, size);
            at->seat[pages >= 2 * size] = seat; /* the second piece, if it has a larger one */
        }
    }
}

static int check_pages(struct page_pass *pass, const struct stored_group *group,
                       struct table *table)
{
    uint32_t size = pass->source.geometry->group_pages;
    bool taken[GROUP_PAGES_MAX] = {0};
    choose_seats(size, table, taken);
    for (uint32_t i = 0; i < table->objects; i++)
        TRY(check_entry(pass, group, &table->entries[i], &pass->placer.kept.items[i]));
    for (uint32_t seat = 0, end = 0; seat < size; seat = ++end) {
        while (end < size && !taken[end])
            end++;
        if (end > seat)
            TRY(page_pass_filler(pass, USE_FILLER, group->start + seat, end - seat,
                                 stored_page(group, seat)));
    }
    return 0;
}

static int check_table(struct page_pass *pass, const struct group_reader *reader, uint64_t group,
                       const struct table *table)
{
    const struct medium *medium = pass->source.medium;
    const struct geometry *geometry = &medium->geometry;
    uint32_t used = table_pages(table->objects);
    uint8_t *stored = pass->scratch;
    uint8_t *right = stored + (size_t)geometry->table_pages * PAGE_BYTES;
    group_reader_table(reader, group, stored);
    table_seal(medium, group, table, right, used);
    table_tree_set(&pass->tree, group, (const struct tag *)right);
    for (uint32_t i = 0; i < used; i++)
        page_pass_account(pass, USE_TABLE, table_page(geometry, group, i), 1);
    for (uint32_t i = used; i < geometry->table_pages; i++)
        TRY(page_pass_filler(pass, USE_FILLER, table_page(geometry, group, i), 1,
                             stored + (size_t)i * PAGE_BYTES));
    if (memcmp(stored, right, (size_t)used * PAGE_BYTES) == 0)
        return 0;

    CLEANUP(table_drop_at) struct table *other = NULL;
    int error = table_unseal(medium, group, stored, &other);
    if (error != -ERR_DAMAGED)
        TRY(error);
    for (uint32_t i = 0; i < used; i++)
        TRY(page_pass_wrong(pass, error ? PROBLEM_TABLE_DAMAGED : PROBLEM_TABLE_WRONG,
                            table_page(geometry, group, i), right + (size_t)i * PAGE_BYTES));
    return 0;
}

/* A wrong page of the tree is reported like one of a table. */
static int check_tree(struct page_pass *pass)
{
    const struct medium *medium = pass->source.medium;
    uint8_t *stored = pass->scratch;
    uint8_t *right = stored + PAGE_BYTES;
    pass->verified->totals.top = table_tree_top(&pass->tree);
    for (uint64_t i = 0; i < medium->geometry.tree_pages; i++) {
        uint64_t page = medium->geometry.tree_start + i;
        page_pass_account(pass, USE_TABLE, page, 1);
        TRY(medium_read(medium, page, 1, stored));
        table_tree_seal(&pass->tree, i, right);
        if (memcmp(stored, right, PAGE_BYTES) == 0)
            continue;
        struct tag children[TREE_FANOUT];
        bool authentic = table_tree_unseal(medium, i, stored, children) == 0;
        TRY(page_pass_wrong(pass, authentic ? PROBLEM_TABLE_WRONG : PROBLEM_TABLE_DAMAGED, page,
                            right));
    }
    return 0;
}

/* The count that a table should hold. If the walk could not see every use, the stored count is not
 * lowered; nor is that of an unreachable object, which is reported as such. */
static uint64_t right_count(const struct page_pass *pass, const struct refcount *refcount)
{
    bool exact = refcount->uses && !pass->verified->skipped[CHECK_COUNTS];
    return exact ? refcount->uses : max_u64(refcount->uses, refcount->stored);
}

static int check_group(struct page_pass *pass, const struct group_reader *reader, uint64_t number)
{
    const struct geometry *geometry = pass->source.geometry;
    struct placer *placer = &pass->placer;
    TRY(placer_fill(placer, number));
    CLEANUP(table_drop_at)
    struct table *table = table_new(placer->kept.count, placer->passed.count);
    if (!table)
        return -ENOMEM;
    for (uint32_t i = 0; i < table->objects; i++) {
        const struct refcount *refcount = &placer->kept.items[i];
        table->entries[i] =
            (struct placed){.ref = refcount->ref, .count = right_count(pass, refcount)};
    }
    struct stored_group group = {number, group_page(geometry, number, 0),
                                 group_reader_group(reader, number)};
    TRY(check_pages(pass, &group, table));
    return check_table(pass, reader, number, table);
}

static void readers_close(struct group_reader (*readers)[READERS])
{
    for (size_t i = 0; i < READERS; i++)
        group_reader_close(&(*readers)[i]);
}

int page_pass_groups(struct page_pass *pass)
{
    const struct medium *medium = pass->source.medium;
    uint64_t groups = medium->geometry.groups;
    CLEANUP(readers_close) struct group_reader readers[READERS] = {0};
    TRY(table_tree_init(&pass->tree, medium));
    uint64_t requested = 0;
    for (size_t i = 0; i < READERS && requested < groups; i++) {
        TRY(group_reader_open(&readers[i], medium, false));
        group_reader_start(&readers[i], requested);
        requested = readers[i].end;
    }
    for (uint64_t group = 0, turn = 0; group < groups; turn++) {
        struct group_reader *reader = &readers[turn % READERS];
        TRY(group_reader_finish(reader));
        for (; group < reader->end; group++)
            TRY(check_group(pass, reader, group));
        progress_show(pass->options->progress, "checking pages", group, groups);
        group_reader_start(reader, requested);
        requested = reader->end;
    }
    return check_tree(pass);
}
