#include "fs/repair/lost_header.h"

#include "crypto/master.h"
#include "fs/device/superblock_read.h"
#include "fs/format/table_tree.h"
#include "fs/reader/group_reader.h"
#include "fs/verify/contents.h"

#include <errno.h>
#include <string.h>

enum { SAMPLE_PAGES = 256, SAMPLE_TABLES = 32, FOREIGN_PAGES_MAX = 256 };

/* The length */

/* Returns 1 if a run of pages from `first` has any filler. */
static int sample_filler(struct device *device, const uint8_t *master, uint64_t first,
                         uint64_t *pages)
{
    AUTO_FREE uint8_t *data = pages_alloc(SAMPLE_PAGES);
    if (!data)
        return -ENOMEM;
    uint32_t count = (uint32_t)min_u64(SAMPLE_PAGES, device->bytes / PAGE_BYTES - first);
    TRY(device_read(device, &(struct extent){first, count, data}, 1));
    for (uint64_t page = first; page < first + count; page++) {
        uint64_t offset;
        TRY(crypto_filler_origin(master, data + (page - first) * PAGE_BYTES, pages, &offset));
        if (offset == page * PAGE_BYTES && page < *pages)
            return 1;
    }
    return 0;
}

/* The first pages are filler, but may have gone with the header. Further on, even a full image has
 * some in most groups, and its journal near the end is all filler. */
int lost_header_pages(struct device *device, const uint8_t master[CRYPTO_KEY_SIZE], uint64_t *pages)
{
    uint64_t end = device->bytes / PAGE_BYTES;
    int found = 0;
    for (uint64_t first = 0; !found && first < end; first += max_u64(SAMPLE_PAGES, first / 4))
        found = sample_filler(device, master, first, pages);
    TRY(found);
    return found ? 0 : -ERR_WRONG_SECRET;
}

/* The format */

static int has_tree_page(const struct medium *medium)
{
    const struct geometry *geometry = &medium->geometry;
    AUTO_FREE uint8_t *page = pages_alloc(1);
    if (!page)
        return -ENOMEM;
    for (uint64_t i = 0; i < geometry->tree_pages; i++) {
        struct tag children[TREE_FANOUT];
        TRY(medium_read(medium, geometry->tree_start + i, 1, page));
        if (table_tree_unseal(medium, i, page, children) == 0)
            return 1;
    }
    return 0;
}

/* Returns 1 if a superblock, or a page of the table tree, is authentic in the medium's format. */
static int shows_format(const struct medium *medium)
{
    for (unsigned copy = 0; copy < SUPERBLOCK_COPIES; copy++) {
        int error = superblock_read(medium, copy, &(struct superblock){0});
        if (error != -ERR_DAMAGED)
            return error ? error : 1;
    }
    return has_tree_page(medium);
}

int lost_header_find_format(struct medium *medium)
{
    for (uint32_t format = FORMAT_LATEST; format >= FORMAT_1; format--) {
        struct medium tried = *medium;
        tried.geometry.format = format;
        int shown = geometry_derive(&tried.geometry, NULL) == 0 ? shows_format(&tried) : 0;
        TRY(shown);
        if (shown) {
            *medium = tried;
            break;
        }
    }
    return 0;
}

/* The tables */

/* Accepts objects too large for the geometry, so that -ERR_DAMAGED means only damage. */
static int read_table(const struct medium *medium, uint64_t group, struct table **table)
{
    struct medium lenient = *medium;
    lenient.geometry.object_pages_max = medium->geometry.group_pages;
    return medium_read_table(&lenient, group, table);
}

static int has_table(const struct medium *medium, uint64_t group)
{
    CLEANUP(table_drop_at) struct table *table = NULL;
    int error = read_table(medium, group, &table);
    return error == -ERR_DAMAGED ? 0 : error < 0 ? error : 1;
}

/* A table is sealed with its group's number, so to find one proves where the tables start. That is
 * also where they would for half as many groups of twice the size, and the reverse. Hence look in
 * the later half, and see that there is no table after the last. */
static int tables_are_in_place(const struct medium *medium)
{
    uint64_t groups = medium->geometry.groups;
    uint64_t first = groups - min_u64(divide_up(groups, 2), SAMPLE_TABLES);
    int found = 0;
    for (uint64_t group = first; !found && group < groups; group++)
        found = has_table(medium, group);
    if (found <= 0)
        return found;
    found = has_table(medium, groups);
    return found < 0 ? found : !found;
}

static bool is_too_large(const struct geometry *geometry, const struct ref *ref)
{
    return ref->kind == OBJECT_DATA ? ref->length > geometry->chunk_size
                                    : object_pages(ref->length) > geometry->object_pages_max;
}

/* Sums up the tables that can be read, as a superblock would. Returns 1 if the geometry allows all
 * that they list, and 0 if not. */
static int sum_tables(const struct medium *medium, struct superblock *totals)
{
    for (uint64_t group = 0; group < medium->geometry.groups; group++) {
        CLEANUP(table_drop_at) struct table *table = NULL;
        int error = read_table(medium, group, &table);
        if (error && error != -ERR_DAMAGED)
            return error;
        for (uint32_t i = 0; !error && i < table->objects; i++) {
            const struct placed *entry = &table->entries[i];
            if (is_too_large(&medium->geometry, &entry->ref))
                return 0;
            superblock_count(totals, &entry->ref, 0, entry->count);
            if (entry->ref.kind == OBJECT_ROOT)
                totals->root = entry->ref;
        }
    }
    return 1;
}

/* Returns 1 if a walk could be stopped in this group: by its table, or by any object but data. */
static int group_is_damaged(struct source *source, uint64_t group)
{
    CLEANUP(table_drop_at) struct table *table = NULL;
    int error = read_table(source->medium, group, &table);
    for (uint32_t i = 0; !error && i < table->objects; i++) {
        if (table->entries[i].ref.kind != OBJECT_DATA)
            error = store_get(source->store, &table->entries[i].ref, source->pages);
    }
    return error == -ERR_DAMAGED ? 1 : error;
}

/* The start */

/* How many pages the table of a group accounts for. A damaged one accounts for none. */
static int count_used(const struct medium *medium, uint64_t group)
{
    CLEANUP(table_drop_at) struct table *table = NULL;
    int error = read_table(medium, group, &table);
    if (error)
        return error == -ERR_DAMAGED ? 0 : error;
    uint64_t used = 0;
    for (uint32_t i = 0; i < table->objects; i++)
        used += object_pages(table->entries[i].ref.length);
    return (int)min_u64(used, medium->geometry.group_pages);
}

/* Counts the pages of a group, before its first of filler, that are not zero. Returns 1 if it has
 * any filler. */
static int count_written(const struct medium *medium, const uint8_t *master, uint64_t group,
                         int *written)
{
    uint32_t count = medium->geometry.group_pages;
    uint64_t first = GROUPS_START + group * count;
    AUTO_FREE uint8_t *data = pages_alloc(count);
    if (!data)
        return -ENOMEM;
    TRY(medium_read(medium, first, count, data));
    for (size_t i = 0; i < count; i++) {
        uint64_t pages;
        uint64_t offset;
        TRY(crypto_filler_origin(master, data + i * PAGE_BYTES, &pages, &offset));
        if (offset == (first + i) * PAGE_BYTES && pages == medium->geometry.pages)
            return 1;
        *written += bytes_trim(data + i * PAGE_BYTES, PAGE_BYTES) != 0;
    }
    return 0;
}

/* A group with no filler may just be full, but then its table says so. */
int lost_header_start_is_foreign(const struct medium *medium, const uint8_t master[CRYPTO_KEY_SIZE])
{
    int foreign = 0;
    int has_filler = 0;
    for (uint64_t group = 0; !has_filler && group < medium->geometry.groups; group++) {
        int written = 0;
        has_filler = count_written(medium, master, group, &written);
        TRY(has_filler);
        int used = count_used(medium, group);
        TRY(used);
        foreign += written > used ? written : 0;
        if (foreign > FOREIGN_PAGES_MAX)
            return 1;
    }
    return 0;
}

/* The contents */

/* A device that reads as if its first superblock were `page`. */
struct patched_device {
    struct device device;
    struct device *real;
    uint8_t page[PAGE_BYTES];
};

static int patched_read(struct device *device, const struct extent *extents, size_t count)
{
    struct patched_device *patched = (struct patched_device *)device;
    TRY(patched->real->read(patched->real, extents, count));
    for (const struct extent *extent = extents; extent < extents + count; extent++) {
        if (extent->page <= 1 && extent->page + extent->pages > 1)
            memcpy(extent->data + (1 - extent->page) * PAGE_BYTES, patched->page, PAGE_BYTES);
    }
    return 0;
}

static bool finds_other_form(const struct findings *findings)
{
    for (enum problem problem = 0; problem < PROBLEMS; problem++) {
        if (findings->counts[problem] && problem_kind(problem)->verdict == VERDICT_NOT_CANONICAL)
            return true;
    }
    return false;
}

static int try_contents(struct source *source, struct fit *fit)
{
    CLEANUP(findings_free) struct findings findings = {0};
    struct inventory inventory;
    int error = contents_check(&(struct contents_request){.source = source,
                                                          .findings = &findings,
                                                          .faults = &(fault_vector){0}},
                               &inventory);
    if (error == -ELOOP || source->state.charged_pages > source->geometry->capacity)
        return 0;
    TRY(error);
    if (finds_other_form(&findings))
        return 0;
    fit->names = inventory.names;
    fit->problems = findings_total(&findings);

    /* What seems unreadable in an image with no damage is only misread. */
    int damaged = !source->store;
    for (uint64_t group = 0; fit->problems && !damaged && group < source->geometry->groups; group++)
        damaged = group_is_damaged(source, group);
    TRY(damaged);
    fit->kind = !fit->problems ? FIT_WHOLE : damaged ? FIT_DOUBTFUL : FIT_NONE;
    return 0;
}

int lost_header_try(const struct medium *medium, struct fit *fit)
{
    *fit = (struct fit){FIT_NONE};
    struct superblock totals = {0};
    int possible = tables_are_in_place(medium);
    if (possible > 0)
        possible = sum_tables(medium, &totals);
    if (possible <= 0)
        return possible;

    struct patched_device patched = {{.read = patched_read, .bytes = medium->device->bytes},
                                     medium->device};
    struct medium mended = *medium;
    CLEANUP(source_close) struct source source = {0};
    TRY(source_open(&source, medium, false, NULL));
    /* Whatever destroys both headers usually takes their neighbours, the superblocks. */
    if (!source.store) {
        source_close(&source);
        superblock_seal(medium, 0, &totals, patched.page);
        mended.device = &patched.device;
        TRY(source_open(&source, &mended, false, NULL));
    }
    return try_contents(&source, fit);
}

bool fit_is_better(const struct fit *a, const struct fit *b)
{
    if (a->kind != b->kind)
        return a->kind > b->kind;
    return a->names != b->names ? a->names > b->names : a->problems < b->problems;
}
