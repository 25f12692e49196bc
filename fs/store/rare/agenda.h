/*
 * An agenda: the root that a commit is to end with, and the exchanges of objects that lead to it.
 * It is stored as a chain of small data objects. docs/journal.md defines the bytes.
 */
#ifndef FS_STORE_RARE_AGENDA_H
#define FS_STORE_RARE_AGENDA_H

#include "fs/journal/view.h"
#include "fs/store/batch.h"
#include "rbst/rbst.h"

/* It gives counts and not their changes, so that making it twice does no harm. */
struct agenda_item {
    struct ref added; /* or the null ref */
    uint64_t added_count;
    struct ref old;
    uint64_t old_count;      /* the most that may be left of it */
    struct rbst_bytes patch; /* from old to added */
};

void agenda_write_item(struct buffer *text, const struct agenda_item *item);
/* The patch points into the reader's bytes. An item whose `old` is null ends the agenda. */
struct agenda_item agenda_read_item(struct reader *text);

/* The pages that an agenda of this many bytes takes. */
uint64_t agenda_pages(size_t bytes);
/* Adds the objects of an agenda to a batch, and names the first. */
int agenda_seal(const struct buffer *text, struct keys *keys, struct pool *pool,
                struct batch *batch, struct ref *first);
/* Reads an agenda's text, and adds the release of its objects to a batch. -EBADMSG if `first` does
 * not lead to a whole agenda. */
int agenda_load(struct view *view, struct ref first, struct buffer *text, struct batch *releases);

#endif
