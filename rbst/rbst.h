/*
 * librbst: the (alpha, epsilon) Randomized Block Search Tree of Safavi and Seybold,
 * "B-Treaps Revised" (arXiv 2303.04722), as an ordered map of byte strings.
 *
 * The blocks of a tree depend only on its keys, values and priorities, never on the order of
 * updates. The library does no I/O: blocks and priorities come through callbacks.
 *
 * Errors. Functions return 0 or a negative errno. -EBADMSG means a malformed block and -EINVAL a
 * bad argument; a callback's error is passed on unchanged. Blocks are not trusted: whatever they
 * hold, a call ends in bounded stack, and in time polynomial in the number of distinct blocks. A
 * search loads only the blocks that its answer depends on. Searches do not check priorities.
 *
 * Threads. The library has no state of its own. Searches may run at the same time, or inside each
 * other's visitors, if the store allows it. An update must have its tree to itself.
 *
 * Growth. No struct here will change in size or layout. New fields take the place of `reserved`
 * ones, with zero meaning what this release does, so clear a struct before filling it in. A library
 * that meets a flag or a reserved field that it does not know returns -ENOTSUP.
 */
#ifndef RBST_H
#define RBST_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif
#pragma GCC visibility push(default)

#define RBST_REF_MAX 32

/* The most blocks with separators on any path. Random priorities stay far below it for any number
 * of keys. A deeper tree reads as malformed. */
#define RBST_DEPTH_MAX 256

#define RBST_BUDGET_DEFAULT ((size_t)16 << 20)

struct rbst_bytes {
    const uint8_t *data;
    size_t size;
};

struct rbst_entry {
    struct rbst_bytes key;
    struct rbst_bytes value;
};

/* A tree or subtree. All zero is the empty tree. */
struct rbst_tree {
    uint64_t weight;           /* its number of keys */
    uint8_t ref[RBST_REF_MAX]; /* the store's name for its top block, zero-padded */
};

/*
 * A store may name blocks in either of two ways.
 *
 * By content, or by any name that is new for each save: leave `revert` NULL. If equal blocks share
 * a name, count them: save adds one and drop takes one. A block that an update keeps is neither
 * saved nor dropped, and no block is loaded after its drop.
 *
 * By `least`, as the paper does: set `revert`. During an update a name may then have two blocks,
 * the old and the new. load lends the old one, drop removes the old one, revert the new one.
 */
struct rbst_store {
    /* Lends a block's bytes until unload is called with *loan. For a missing block return -EBADMSG:
     * -ENOENT would read as "no such key". */
    int (*load)(void *context, const uint8_t *ref, struct rbst_bytes *block, void **loan);
    void (*unload)(void *context, void *loan);
    /* Keeps a copy of a block and names it. `least` is its key of least priority, if the store has
     * `revert`; other stores are spared the cost of finding it, and get an empty string. */
    int (*save)(void *context, struct rbst_bytes block, struct rbst_bytes least, uint8_t *ref);
    /* Undoes one save. It cannot fail: a store that can notes the failure for itself. */
    void (*drop)(void *context, const uint8_t *ref);
    /* A fixed function of the key that looks random to whoever chooses keys, such as a keyed hash.
     * Equal priorities are ordered by key. Only updates call it. */
    uint64_t (*priority)(void *context, struct rbst_bytes key);
    /* Takes back a save by an update that then failed. If NULL, drop does that. */
    void (*revert)(void *context, const uint8_t *ref);
    void (*reserved[4])(void);
};

/* Blocks record no weights above the buffer threshold. On a store that names blocks by key, an
 * update then leaves the primary blocks above it unwritten. Rank, select and count still work, but
 * read every primary block that they pass. */
#define RBST_WEIGHTLESS 1u

/* The parameters of a tree and where its blocks are. Fields left zero take their defaults. alpha
 * and rho are below 2^31. They, ref_size and flags are fixed for the life of a tree. */
struct rbst {
    uint32_t alpha;  /* keys in a block, at least 1 */
    uint32_t rho;    /* keys for each section of a buffer, alpha / epsilon; 0 for no buffers */
    size_t ref_size; /* bytes in a ref, 1 to RBST_REF_MAX */
    size_t budget;   /* bytes that a rebuild may hold in memory */
    const struct rbst_store *store;
    void *context;
    uint64_t flags; /* 0 or RBST_WEIGHTLESS */
    uint64_t reserved[4];
};

/* Receives an entry that is valid only during the call. A non-zero result ends the search. */
typedef int rbst_visit(void *context, const struct rbst_entry *entry);

/* Visits the entry with this key and returns the visitor's result, or -ENOENT. */
int rbst_get(const struct rbst *rbst, const struct rbst_tree *tree, struct rbst_bytes key,
             rbst_visit *visit, void *context);

/* Visit the entry with the least key >= `key`, or the greatest key <= `key`, as rbst_get does. */
int rbst_successor(const struct rbst *rbst, const struct rbst_tree *tree, struct rbst_bytes key,
                   rbst_visit *visit, void *context);
int rbst_predecessor(const struct rbst *rbst, const struct rbst_tree *tree, struct rbst_bytes key,
                     rbst_visit *visit, void *context);

/* Visits the entries with from <= key < to in order; NULL leaves that end open. Returns the
 * visitor's first non-zero result, or 0. */
int rbst_range(const struct rbst *rbst, const struct rbst_tree *tree, const struct rbst_bytes *from,
               const struct rbst_bytes *to, rbst_visit *visit, void *context);

/* Counts the keys below `key`. */
int rbst_rank(const struct rbst *rbst, const struct rbst_tree *tree, struct rbst_bytes key,
              uint64_t *rank);

/* Counts the keys with from <= key < to; NULL leaves that end open. */
int rbst_count(const struct rbst *rbst, const struct rbst_tree *tree, const struct rbst_bytes *from,
               const struct rbst_bytes *to, uint64_t *count);

/* Visits the entry that has `rank` keys below it, or returns -ENOENT. */
int rbst_select(const struct rbst *rbst, const struct rbst_tree *tree, uint64_t rank,
                rbst_visit *visit, void *context);

struct rbst_cursor;

#define RBST_DESCENDING 1u

/* Opens a cursor on the entries with from <= key < to; NULL leaves that end open. `flags` is 0 or
 * RBST_DESCENDING. The arguments are copied. The cursor borrows the blocks of one path from the
 * store, so close it before the tree is updated. */
int rbst_cursor_open(const struct rbst *rbst, const struct rbst_tree *tree,
                     const struct rbst_bytes *from, const struct rbst_bytes *to, unsigned flags,
                     struct rbst_cursor **cursor);

/* Points *entry at the next entry, valid until the next call on this cursor, or sets it to NULL at
 * the end. After an error, every later call returns the same error. */
int rbst_cursor_next(struct rbst_cursor *cursor, const struct rbst_entry **entry);

/* Passes over `count` entries, or all that remain, without loading subtrees that it passes whole.
 * Sets *skipped, unless that is NULL, to their number. */
int rbst_cursor_skip(struct rbst_cursor *cursor, uint64_t count, uint64_t *skipped);

/* Accepts NULL. */
void rbst_cursor_close(struct rbst_cursor *cursor);

struct rbst_change {
    struct rbst_entry entry; /* inserted, or replaces the key's value */
    bool remove;             /* removes the key instead, if it is there */
};

/*
 * Applies changes with strictly ascending keys by partial rebuild, saving each new block once.
 * Old blocks are dropped only on success; on failure the tree and the store are as they were.
 * -EOVERFLOW means priorities so far from random that a new block would lie past RBST_DEPTH_MAX.
 *
 * Old blocks stay in memory while `budget` allows, and are loaded again when it does not. Any
 * budget gives the same tree. Beyond it, an update holds a few blocks for each level of the tree,
 * 20 bytes for each change, and a list of the refs that it has saved and will drop.
 */
int rbst_update(const struct rbst *rbst, struct rbst_tree *tree, const struct rbst_change *changes,
                size_t count);

/* Builds a new tree from entries with strictly ascending keys. Sets *tree only on success. */
int rbst_build(const struct rbst *rbst, struct rbst_tree *tree, const struct rbst_entry *entries,
               size_t count);

/* Drops every block of a tree and leaves it empty. On failure nothing is dropped. */
int rbst_clear(const struct rbst *rbst, struct rbst_tree *tree);

/* One block, for programs that draw or check trees. Its entries point into the parsed bytes. */
struct rbst_block {
    uint32_t count;
    uint32_t fanout;
    struct rbst_entry *entries; /* `count`, in key order */
    bool *separator;            /* for each entry, whether it is an active separator */
    struct rbst_tree *sections; /* `fanout`, in key order */
};

/* Parses a block, accepting only the one encoding of it. Needs only alpha and ref_size. */
int rbst_block_parse(const struct rbst *rbst, struct rbst_bytes bytes, struct rbst_block *block);
void rbst_block_free(struct rbst_block *block);

/* The order of keys: as memcmp, with a prefix first. */
int rbst_compare(struct rbst_bytes a, struct rbst_bytes b);

/* Names blocks by their least-priority key rather than by content. Such a store holds one tree. */
#define RBST_NAME_BY_KEY 1u

/*
 * Sets the store, context and ref_size of *rbst to those of a new store in memory. `flags` is 0 or
 * RBST_NAME_BY_KEY.
 *
 * Priorities come from priority(context, key). If that is NULL they come from a mixer that starts
 * from `seed`. The mixer is not cryptographic: if others choose the keys, pass a keyed hash.
 * Names always come from the mixer, and a save whose name collides fails with -EEXIST.
 *
 * The blocks are free of history; their addresses, and the memory that they leave behind, are not.
 */
int rbst_memory_open(struct rbst *rbst, uint64_t (*priority)(void *context, struct rbst_bytes key),
                     void *context, uint64_t seed, unsigned flags);

/* Frees the store and every block in it. Does nothing if *rbst has no store in memory. */
void rbst_memory_close(struct rbst *rbst);

/* Reports the store's distinct blocks and their total size. */
int rbst_memory_usage(const struct rbst *rbst, uint64_t *blocks, uint64_t *bytes);

#pragma GCC visibility pop
#ifdef __cplusplus
}
#endif

#endif
