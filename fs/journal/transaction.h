/* One atomic step of the store, and its plaintext as a journal frame (docs/journal.md). */
#ifndef FS_JOURNAL_TRANSACTION_H
#define FS_JOURNAL_TRANSACTION_H

#include "fs/format/superblock.h"
#include "fs/format/table.h"

#define EPOCH_BYTES 16u

/* The groups that the frames of one journal may touch in all. It bounds the overlay's memory. */
#define JOURNAL_GROUPS_MAX 16384u

struct new_table {
    uint64_t group;
    struct table *table;
    uint32_t old_pages; /* at least as many as the table that it replaces takes */
    struct table *old;  /* that table, with a hold; or NULL if it may be damaged */
};

enum piece_fate {
    PIECE_ERASED,
    PIECE_JOURNALED, /* its new pages are in the frame */
    PIECE_DIRECT,    /* its new pages were in place before the frame was written */
};

struct piece {
    uint64_t page;
    uint32_t pages;
    enum piece_fate fate;
    /* The new pages: in memory, or else in the committed image from page `source` on. */
    const uint8_t *data;
    uint64_t source;
};

typedef VECTOR(struct piece) piece_vector;

struct transaction {
    struct superblock superblock;
    VECTOR(struct new_table) tables; /* each with a hold on its table */
    piece_vector pieces;             /* taking effect in this order */
};

void transaction_free(struct transaction *transaction);
/* Gives one page new contents, which it borrows, or its filler for NULL. */
int transaction_set_page(struct transaction *transaction, uint64_t page, const uint8_t *data);
uint64_t transaction_pages(const struct transaction *transaction, enum piece_fate fate);
/* The groups that it touches; more, unless its tables and pieces are in the order of their groups.
 */
size_t transaction_groups(const struct geometry *geometry, const struct transaction *transaction);

/* What every frame of one journal repeats. */
struct epoch {
    uint8_t nonce[EPOCH_BYTES];
    struct superblock base; /* as it was in place when the journal was begun */
};

/* The pages that a transaction's frame takes, with its tag and its journaled pages. */
uint64_t transaction_frame_pages(const struct geometry *geometry,
                                 const struct transaction *transaction);
/* How many pages a frame has, from the first 4 bytes of its plaintext. */
uint32_t transaction_peek_pages(const uint8_t *plain);

/* Writes all of a frame but its tag and its journaled pages, and returns where those start. */
uint8_t *transaction_encode(const struct geometry *geometry, const struct transaction *transaction,
                            const struct epoch *epoch, uint8_t *frame);
/* Parses a frame of `pages` pages. Its journaled pieces point into it. The transaction starts as
 * all zero, and is to be freed whatever the result. */
int transaction_decode(const struct geometry *geometry, const uint8_t *frame, uint32_t pages,
                       struct epoch *epoch, struct transaction *transaction);

#endif
