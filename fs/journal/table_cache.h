/* The tables that are in place, read in runs of neighbours and kept within a budget. Thread-safe.
 */
#ifndef FS_JOURNAL_TABLE_CACHE_H
#define FS_JOURNAL_TABLE_CACHE_H

#include "fs/format/table.h"

struct table_cache;

/* NULL without memory. */
struct table_cache *table_cache_new(const struct medium *medium, size_t budget);
/* Accepts NULL. */
void table_cache_free(struct table_cache *cache);

/* Takes a hold on a group's table. -ERR_DAMAGED if it is damaged. It may cache neighbours that are
 * being rewritten just then, so whoever rewrites a table calls table_cache_put afterwards. */
int table_cache_get(struct table_cache *cache, uint64_t group, struct table **table);
/* Replaces what is cached for a group. Without memory, it only forgets that. */
void table_cache_put(struct table_cache *cache, uint64_t group, struct table *table);

#endif
