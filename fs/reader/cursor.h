/*
 * Reads a tree in key order, checks each block against the definition in docs/format.md, and steps
 * over blocks that cannot be read. It shares nothing with the library's search or update code.
 *
 * A tree in which no block has a flaw is the one tree of its entries: the weights are then true, so
 * each block has the right size and fan-out, and it holds keys that come before all those below it
 * in priority order, so it holds the right ones.
 */
#ifndef FS_READER_CURSOR_H
#define FS_READER_CURSOR_H

#include "fs/reader/problem.h"
#include "fs/reader/source.h"

struct block_view {
    struct ref ref;
    uint64_t weight;                /* as its parent claims */
    size_t depth;                   /* 0 for the top block */
    const struct rbst_block *block; /* NULL if it cannot be read */
    enum problem flaw;
};

/* Is shown each block before the blocks below it. A negative result is passed on. */
struct block_observer {
    int (*see)(void *context, const struct block_view *view);
    void *context;
};

struct cursor {
    struct source *source;
    enum object_kind kind;
    struct block_observer observer;
    struct rbst_tree pending;    /* to be entered before the next entry is chosen */
    VECTOR(struct frame) frames; /* the blocks from the top down */
    uint64_t lost;               /* keys claimed for the blocks that could not be read */
    enum problem flaw;           /* the first one met */
};

/* `observer` may be NULL. */
struct cursor cursor_start(struct source *source, enum object_kind kind,
                           const struct rbst_tree *tree, const struct block_observer *observer);
/* Returns 1 with an entry that lasts until the next call, or 0 at the end. After a flaw, entries
 * may come out of order or twice. */
int cursor_next(struct cursor *cursor, struct rbst_entry *entry);
void cursor_free(struct cursor *cursor);

/* Parses the plaintext of a node or link node. */
int block_parse(const struct geometry *geometry, struct rbst_bytes bytes, struct rbst_block *block);

#endif
