/*
 * The redo log of a relocation: what it does to pages and tables, in an order in which each edit
 * can be made by itself. Works in memory alone. docs/journal.md defines the bytes.
 */
#ifndef FS_STORE_RARE_REDO_LOG_H
#define FS_STORE_RARE_REDO_LOG_H

#include "fs/journal/view.h"

/* Page `to` gets the contents of page `from`, or its filler if that is 0. */
struct page_edit {
    uint64_t to;
    uint64_t from;
};

typedef VECTOR(struct page_edit) edit_vector;

/* Stands, in the edits of redo_log_order, for a free page that the caller has yet to choose. */
#define REDO_SPARE UINT64_MAX

/* Lists the edits that erase a transaction's pieces, and move those that have a source.
 * No edit overwrites a page whose contents are still needed. */
int redo_log_order(const struct transaction *transaction, edit_vector *edits);

/* Appends the difference between two tables of a group. */
void redo_log_write_table(struct buffer *log, uint64_t group, const struct table *old,
                          const struct table *table);
/* Takes such a difference from the reader, and sets `entry`. Its table is the view's with the
 * difference applied, or NULL if `apply` is false or the view's is damaged. */
int redo_log_read_table(struct reader *log, struct view *view, bool apply, struct new_table *entry);

#endif
