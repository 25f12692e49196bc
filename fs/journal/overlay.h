/* What the journal's frames say that the pages in place do not say yet. Does no locking. */
#ifndef FS_JOURNAL_OVERLAY_H
#define FS_JOURNAL_OVERLAY_H

#include "fs/device/writer.h"
#include "fs/journal/transaction.h"
#include "fs/util/hash.h"

struct overlay {
    const struct medium *medium;
    const uint8_t *journal; /* the journal's plaintext, which holds every journaled piece */
    struct hash_table groups;
};

int overlay_init(struct overlay *overlay, const struct medium *medium, const uint8_t *journal);
void overlay_free(struct overlay *overlay);

/* All or nothing. -ERR_DAMAGED if it would then cover more than JOURNAL_GROUPS_MAX groups. */
int overlay_apply(struct overlay *overlay, const struct transaction *transaction);

/* The group's table, with no new hold, or NULL if the one in place is current. */
struct table *overlay_table(const struct overlay *overlay, uint64_t group);
/* Of some pages of one group, copies out those that it has, and adds extents for the others. */
void overlay_gather(const struct overlay *overlay, uint64_t page, uint32_t pages, uint8_t *out,
                    struct extents *reads);

/* Queues every write that would make the overlay redundant. */
int overlay_write(const struct overlay *overlay, struct writer *writer);

typedef void overlay_visit(void *context, uint64_t group, struct table *table);
/* Empties the overlay, showing each of its tables to `visit` if that is not NULL. */
void overlay_clear(struct overlay *overlay, overlay_visit *visit, void *context);

#endif
