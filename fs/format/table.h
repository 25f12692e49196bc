/* A group's table: its objects and their counts, in memory and as sealed pages. */
#ifndef FS_FORMAT_TABLE_H
#define FS_FORMAT_TABLE_H

#include "fs/format/placement.h"
#include "fs/util/cleanup.h"

#include <stdatomic.h>

#define TABLE_PAGES_MAX 8u /* for the largest group */

/* Shared by counting holds, and never changed once it is shared. */
struct table {
    atomic_uint holds;
    uint32_t passed; /* objects that tried this group and found no room */
    uint32_t objects;
    struct tag tag;          /* set by table_unseal or table_set_tag */
    struct placed entries[]; /* in placement order */
};

/* A table with one hold and zeroed entries, or NULL. */
struct table *table_new(uint32_t objects, uint32_t passed);
struct table *table_hold(struct table *table);
/* Accepts NULL. */
void table_drop(struct table *table);
DEFINE_CLEANUP(struct table, table_drop)

const struct placed *table_find(const struct table *table, const struct ref *ref);
struct page_set table_used_pages(const struct table *table);
/* Compares what is stored, from which the seats follow. */
bool table_equal(const struct table *a, const struct table *b);

/* The size of a table's plaintext, and the pages that it takes when sealed. */
size_t table_bytes(uint32_t objects);
uint32_t table_pages(uint32_t objects);

/* The page of the image that is page `index` of a group's table. */
static inline uint64_t table_page(const struct geometry *geometry, uint64_t group, uint32_t index)
{
    return geometry->tables_start + index * geometry->groups + group;
}

/* Writes table_bytes of plaintext. */
void table_encode(const struct table *table, uint8_t *out);
/* Takes a table's plaintext from the reader, and works out the seats. -ERR_DAMAGED unless its
 * objects are valid, in order, counted at least once, and fit in a group. */
int table_decode(const struct geometry *geometry, struct reader *reader, struct table **table);

/* How a table, or a page of the table tree, with this number is sealed. It borrows `context`. */
struct seal table_seal_for(const struct medium *medium, uint64_t number, uint8_t context[8]);
/* Sets the tag that the table has when it is sealed as this group's. */
void table_set_tag(const struct medium *medium, uint64_t group, struct table *table);
/* Fills `out` with the first `pages` >= table_pages(table->objects) pages of a group's table, one
 * after another. Those beyond the sealed table get their filler. */
void table_seal(const struct medium *medium, uint64_t group, const struct table *table,
                uint8_t *out, uint32_t pages);
/* How many pages table_unseal will look at, judging by the first. Not authenticated, but always
 * from 1 to geometry.table_pages. */
uint32_t table_peek_pages(const struct medium *medium, const uint8_t *first);
/* Authenticates and decodes a table's pages, which it overwrites. Ignores the padding. */
int table_unseal(const struct medium *medium, uint64_t group, uint8_t *pages, struct table **table);

#endif
