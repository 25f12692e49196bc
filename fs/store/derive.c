#include "fs/store/derive.h"

#include "fs/device/rescue.h"

#include <errno.h>

enum { READS_MAX = 256, RECORD_TABLE_PAGES = 256 };

struct derivation {
    struct view *view;
    const struct geometry *geometry;
    uint8_t *pages;        /* room for a group, and then for an object */
    struct buffer reached; /* struct ref, for each use */
    bool incomplete;       /* some object could not be read, so more may be reached */
    struct buffer objects; /* struct placed, in placement order */
    struct buffer mended;  /* struct new_table: those that differ from the store's */
};

static void derivation_free(struct derivation *derivation)
{
    free(derivation->pages);
    buffer_free(&derivation->reached);
    buffer_free(&derivation->objects);
    transaction_free(&(struct transaction){.tables = derivation->mended});
}

static int follow(struct derivation *derivation, store_references *references,
                  struct object_read *read)
{
    const struct ref *ref = &read->ref;
    int result = 0;
    if (read->result || object_unseal(derivation->view->medium->keys, ref, read->out, read->out))
        result = view_get(derivation->view, ref, read->out);
    if (result == 0)
        result = references(derivation->geometry, ref->kind,
                            (struct rbst_bytes){read->out, ref->length}, &derivation->reached);
    derivation->incomplete |= result < 0;
    return result == -EBADMSG || result == -EIO ? 0 : result;
}

/* Goes breadth first, with the list of what was reached for a queue, so that many reads are in
 * flight. */
static int walk_from_root(struct derivation *derivation, store_references *references,
                          struct derive_limits limits)
{
    struct buffer *reached = &derivation->reached;
    if (!ref_is_null(&derivation->view->superblock.root))
        write_bytes(reached, &derivation->view->superblock.root, sizeof(struct ref));
    for (size_t next = 0; next < reached->size / sizeof(struct ref);) {
        struct object_read reads[READS_MAX];
        size_t count = 0;
        for (size_t used = 0; next < reached->size / sizeof(struct ref) && count < READS_MAX &&
                              used <= derivation->geometry->group_pages;) {
            struct ref ref = ((const struct ref *)reached->data)[next++];
            if (object_pages(ref.length) > derivation->geometry->object_pages_max)
                return -EBADMSG;
            if (ref.kind == OBJECT_DATA)
                continue;
            reads[count++] = (struct object_read){ref, 0, derivation->pages + used * PAGE_BYTES};
            used += object_pages(ref.length);
        }
        if (count > limits.reads)
            return -E2BIG;
        limits.reads -= count;
        view_read_ciphers(derivation->view, reads, count);
        for (size_t i = 0; i < count; i++)
            TRY(follow(derivation, references, &reads[i]));
        if (reached->size / sizeof(struct ref) > limits.refs)
            return -E2BIG;
    }
    return write_end(reached);
}

static int compare_refs(const void *a, const void *b)
{
    return placement_compare(a, b);
}

/* Turns the uses into objects with counts, and sets the totals that they make. */
static int count_uses(struct derivation *derivation, struct superblock *totals)
{
    struct ref *refs = (struct ref *)derivation->reached.data;
    size_t count = derivation->reached.size / sizeof *refs;
    if (count)
        qsort(refs, count, sizeof *refs, compare_refs);
    for (size_t i = 0; i < count;) {
        struct placed object = {refs[i]};
        for (; i < count && ref_equal(&refs[i], &object.ref); i++)
            object.count++;
        superblock_count(totals, &object.ref, 0, object.count);
        write_bytes(&derivation->objects, &object, sizeof object);
    }
    buffer_free(&derivation->reached);
    return write_end(&derivation->objects);
}

/* 0 if the tables list all that was reached, and add up to the superblock's totals. */
static int check_plausible(const struct derivation *derivation)
{
    struct view *view = derivation->view;
    struct superblock totals = {view->superblock.root, view->superblock.loose};
    for (uint64_t group = 0; group < derivation->geometry->groups; group++) {
        CLEANUP(table_drop_at) struct table *table = NULL;
        TRY(view_table(view, group, &table));
        for (uint32_t i = 0; i < table->objects; i++)
            superblock_count(&totals, &table->entries[i].ref, 0, table->entries[i].count);
    }
    const struct placed *objects = (const struct placed *)derivation->objects.data;
    for (size_t i = 0; i < derivation->objects.size / sizeof *objects; i++) {
        uint64_t count;
        TRY(view_count(view, &objects[i].ref, &count));
        if (count < objects[i].count)
            return -EBADMSG;
    }
    return superblock_equal(&totals, &view->superblock) ? 0 : -EBADMSG;
}

/* 0 if each object lies where this table says, or else cannot be read at all. */
static int check_pages(struct derivation *derivation, uint64_t group, const struct table *table)
{
    const struct medium *medium = derivation->view->medium;
    CLEANUP(buffer_free) struct buffer reads = {0};
    view_gather(derivation->view, group_page(&medium->geometry, group, 0),
                medium->geometry.group_pages, derivation->pages, &reads);
    TRY(extents_rescue(medium->device, &reads));
    uint8_t *joined = derivation->pages + (size_t)medium->geometry.group_pages * PAGE_BYTES;
    for (const struct placed *at = table->entries; at < table->entries + table->objects; at++) {
        uint8_t *end = joined;
        for (unsigned i = 0; i < PIECES_MAX; i++)
            end = mempcpy(end, derivation->pages + (size_t)at->seat[i] * PAGE_BYTES,
                          (size_t)piece_pages(&at->ref, i) * PAGE_BYTES);
        if (object_unseal(medium->keys, &at->ref, joined, joined) == 0)
            continue;
        int result = view_get(derivation->view, &at->ref, joined);
        if (result != -EBADMSG && result != -EIO)
            return result ? result : -EBADMSG;
    }
    return 0;
}

static int compare_table(struct derivation *derivation, uint64_t group, struct table *derived)
{
    CLEANUP(table_drop_at) struct table *stored = NULL;
    int result = view_table(derivation->view, group, &stored);
    if (result < 0 && result != -EBADMSG && result != -EIO)
        return result;
    if (stored && table_equal(stored, derived))
        return 0;
    place_seats(derivation->geometry, derived->entries, derived->objects);
    TRY(check_pages(derivation, group, derived));
    struct new_table *entry = buffer_extend(&derivation->mended, sizeof *entry);
    if (!entry)
        return -ENOMEM;
    *entry = (struct new_table){group, table_hold(derived), derivation->geometry->table_pages};
    return 0;
}

/* Places all the objects afresh, and notes each table that comes out differently. */
static int compare_tables(struct derivation *derivation)
{
    uint64_t groups = derivation->geometry->groups;
    const struct placed *objects = (const struct placed *)derivation->objects.data;
    size_t count = derivation->objects.size / sizeof *objects;
    AUTO_FREE uint64_t *links = calloc(count + 1, sizeof *links);
    AUTO_FREE uint64_t *heads = calloc(groups, sizeof *heads);
    AUTO_FREE struct group_load *loads = calloc(groups, sizeof *loads);
    if (!links || !heads || !loads)
        return -ENOMEM;
    if (place_groups(derivation->geometry, (struct window){0, groups}, objects, count, links,
                     loads))
        return -EBADMSG;
    /* Each object's group gives way to the index of that group's next object. */
    for (size_t i = count; i-- > 0;) {
        uint64_t group = links[i];
        links[i] = heads[group];
        heads[group] = i;
    }
    for (uint64_t group = 0; group < groups; group++) {
        CLEANUP(table_drop_at)
        struct table *derived = table_new(loads[group].objects, loads[group].passed);
        if (!derived)
            return -ENOMEM;
        for (uint64_t taken = 0, i = heads[group]; taken < derived->objects; i = links[i])
            derived->entries[taken++] = objects[i];
        TRY(compare_table(derivation, group, derived));
    }
    return 0;
}

/* Only reads. Any error leaves the tables in doubt. */
static int examine(struct derivation *derivation, store_references *references,
                   struct derive_limits limits)
{
    const struct superblock *superblock = &derivation->view->superblock;
    if (!derivation->pages || superblock->objects > limits.refs)
        return -E2BIG;
    TRY(walk_from_root(derivation, references, limits));
    struct superblock totals = {superblock->root};
    TRY(count_uses(derivation, &totals));
    bool exact = !derivation->incomplete && superblock_equal(&totals, superblock);
    return exact ? compare_tables(derivation) : check_plausible(derivation);
}

/* No page of a group changes, so each table is right by itself, and they can go in several records.
 */
static int commit_tables(struct journal *journal, const struct buffer *tables)
{
    const struct geometry *geometry = &journal->medium->geometry;
    size_t each = min_u64(geometry->journal_pages / 2, RECORD_TABLE_PAGES) / geometry->table_pages *
                  sizeof(struct new_table);
    for (size_t at = 0; at < tables->size; at += each) {
        struct transaction part = {journal->view.superblock,
                                   {tables->data + at, min_u64(each, tables->size - at)}};
        TRY(journal_commit(journal, &part));
    }
    return 0;
}

int derive_tables(struct journal *journal, store_references *references,
                  struct derive_limits limits)
{
    const struct geometry *geometry = &journal->medium->geometry;
    CLEANUP(derivation_free)
    struct derivation derivation = {
        &journal->view, geometry, pages_alloc(geometry->group_pages + geometry->object_pages_max)};
    if (examine(&derivation, references, limits) < 0)
        return TABLES_IN_DOUBT;
    TRY(commit_tables(journal, &derivation.mended));
    return derivation.mended.size ? TABLES_MENDED : TABLES_SOUND;
}
