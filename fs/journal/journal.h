/*
 * The journal makes transactions atomic and durable, and then vanishes. docs/journal.md gives the
 * reason for each flush. One thread at a time uses it, and not again after an error.
 */
#ifndef FS_JOURNAL_JOURNAL_H
#define FS_JOURNAL_JOURNAL_H

#include "fs/journal/view.h"

struct journal {
    const struct medium *medium;
    struct view view;
    struct writer writer;
    uint8_t *frames;               /* the plaintext of the pages that are in use */
    uint32_t limit;                /* pages that a chain may take, unless it is a single commit */
    uint32_t used;                 /* pages of frames */
    uint32_t dirty;                /* pages, from the first, that may not be filler */
    VECTOR(uint64_t) direct_pages; /* where each direct piece that was replayed starts */
    struct epoch epoch;
    uint8_t last_tag[CRYPTO_TAG_SIZE];
};

/* An empty journal, and a view with a zero superblock. It is to be freed whatever the result. */
int journal_init(struct journal *journal, const struct medium *medium, size_t cache_bytes);
void journal_free(struct journal *journal);

/* Installs the device's frames in the view, and finds how much of the journal is not filler. */
int journal_replay(struct journal *journal);
/* Takes the replayed frames out of the view again, leaving them to be erased. */
void journal_disown(struct journal *journal);

/* Sets the top in a transaction's superblock, makes it durable and installs it in the view. -E2BIG,
 * which is harmless, if it would not fit even an empty journal. */
int journal_commit(struct journal *journal, struct transaction *transaction);
/* The most single pages that one transaction should set: any journal has room for so many, and
 * their description takes one page. */
uint32_t journal_step_pages(const struct journal *journal);
/* Gives single pages their data or else their filler, in as many transactions as
 * it takes. The last of them has this superblock. */
int journal_set_pages(struct journal *journal, const piece_vector *pages, struct superblock last);
/* Moves every frame into place, and returns the journal to filler. */
int journal_rest(struct journal *journal);

#endif
