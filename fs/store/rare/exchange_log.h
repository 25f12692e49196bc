/*
 * An exchange log: the root that a commit is to end with, and the exchanges of objects that lead to
 * it. It is stored as a chain of small data objects. docs/journal.md defines the bytes.
 */
#ifndef FS_STORE_RARE_EXCHANGE_LOG_H
#define FS_STORE_RARE_EXCHANGE_LOG_H

#include "fs/journal/view.h"
#include "fs/store/batch.h"
#include "rbst/rbst.h"

/* It gives counts and not their changes, so that making it twice does no harm. */
struct exchange_item {
    struct ref added; /* or the null ref */
    uint64_t added_count;
    struct ref old;
    uint64_t old_count;      /* the most that may be left of it */
    struct rbst_bytes delta; /* from old to added */
};

void exchange_log_write_item(struct buffer *text, const struct exchange_item *item);
/* The delta points into the reader's bytes. An item whose `old` is null ends the log. */
struct exchange_item exchange_log_read_item(struct reader *text);

/* The pages that a log of this many bytes takes. */
uint64_t exchange_log_pages(size_t bytes);
/* Adds the objects of a log to a batch, and names the first. */
int exchange_log_seal(const struct buffer *text, struct keys *keys, struct pool *pool,
                      struct batch *batch, struct ref *first);
/* Reads a log's text, and adds the release of its objects to a batch. -ERR_DAMAGED if `first` does
 * not lead to a whole log. */
int exchange_log_load(struct view *view, struct ref first, struct buffer *text,
                      struct batch *releases);

#endif
