/*
 * librbst: the (alpha, epsilon) Randomized Block Search Tree of Safavi and Seybold,
 * "B-Treaps Revised" (arXiv 2303.04722), as an ordered map of byte strings.
 *
 * The blocks of a tree depend only on its keys, values and priorities, never on the order of
 * updates. The library does no I/O: blocks and priorities come through callbacks.
 *
 * Functions return 0 or a negative errno. -EBADMSG means a malformed block; a callback's error is
 * passed on unchanged.
 */
#ifndef RBST_H
#define RBST_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define RBST_REF_MAX 32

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

struct rbst_store {
    /* Lends a block's bytes until unload is called with *loan. */
    int (*load)(void *context, const uint8_t *ref, struct rbst_bytes *block, void **loan);
    void (*unload)(void *context, void *loan);
    /* Keeps a copy of a block and names it. `least` is its key of least priority. */
    int (*save)(void *context, struct rbst_bytes block, struct rbst_bytes least, uint8_t *ref);
    /* Undoes one save. It cannot fail: a store that can notes the failure for itself. */
    void (*drop)(void *context, const uint8_t *ref);
    uint64_t (*priority)(void *context, struct rbst_bytes key);
};

/* The parameters of a tree and where its blocks are. Fields left zero take their defaults. */
struct rbst {
    uint32_t alpha;  /* keys in a block, at least 1 */
    uint32_t rho;    /* keys for each section of a buffer, alpha / epsilon; 0 for no buffers */
    size_t ref_size; /* bytes in a ref, 1 to RBST_REF_MAX */
    size_t budget;   /* bytes that a rebuild may hold in memory */
    const struct rbst_store *store;
    void *context;
};

/* Receives an entry that is valid only during the call. A non-zero result ends the search. */
typedef int rbst_visit(void *context, const struct rbst_entry *entry);

/* Visits the entry with this key and returns the visitor's result, or -ENOENT. */
int rbst_get(const struct rbst *rbst, const struct rbst_tree *tree, struct rbst_bytes key,
             rbst_visit *visit, void *context);

/* Visits the entries with from <= key < to in order; NULL leaves that end open. Returns the
 * visitor's first non-zero result, or 0. */
int rbst_range(const struct rbst *rbst, const struct rbst_tree *tree, const struct rbst_bytes *from,
               const struct rbst_bytes *to, rbst_visit *visit, void *context);

/* Counts the keys below `key`. */
int rbst_rank(const struct rbst *rbst, const struct rbst_tree *tree, struct rbst_bytes key,
              uint64_t *rank);

/* Visits the entry that has `rank` keys below it, or returns -ENOENT. */
int rbst_select(const struct rbst *rbst, const struct rbst_tree *tree, uint64_t rank,
                rbst_visit *visit, void *context);

struct rbst_change {
    struct rbst_entry entry; /* inserted, or replaces the key's value */
    bool remove;             /* removes the key instead, if it is there */
};

/* Applies changes with strictly ascending keys by partial rebuild, saving each new block once.
 * Old blocks are dropped only on success; on failure the tree and the store are as they were. */
int rbst_update(const struct rbst *rbst, struct rbst_tree *tree, const struct rbst_change *changes,
                size_t count);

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

#endif
