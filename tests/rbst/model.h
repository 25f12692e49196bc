/* A tree beside a sorted array of what it should hold, and the paper's definition to judge it by.
 */
#ifndef TESTS_RBST_MODEL_H
#define TESTS_RBST_MODEL_H

#include "tests/rbst/probe.h"

#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#define COUNT(array) (sizeof(array) / sizeof *(array))

enum { ITEM_KEY_MAX = 24 };

/* A key that the tree may hold. */
struct item {
    uint8_t text[ITEM_KEY_MAX];
    struct rbst_entry entry;
    uint64_t priority;
    bool present;
};

struct variant {
    uint64_t flags;
    unsigned store_flags;
};

/* Weighted and weightless, on each kind of store. The first two are the intended pairs. */
extern const struct variant variants[4];

struct model {
    struct probe probe;
    struct rbst_tree tree;
    struct item *items; /* in key order */
    size_t size;
    uint64_t seed, random;
    struct rbst_change *batch; /* waiting for model_apply */
    size_t *batch_items;
    size_t batch_size;
};

/* An empty tree over `size` possible keys: the empty key, prefixes of each other, and high bytes.
 */
void model_open(struct model *model, struct rbst shape, struct variant variant, size_t size,
                uint64_t seed);
void model_close(struct model *model);
void model_mask_priorities(struct model *model, uint64_t mask);
size_t model_random(struct model *model, size_t below);

/* Adds a change to the batch. Indexes must ascend. */
void model_plan(struct model *model, size_t index, bool remove);
/* Plans changes to about `count` random keys, or a run of neighbours; `removals` in 100 remove. */
void model_plan_random(struct model *model, size_t count, unsigned removals);
/* Updates the tree. On success the array follows, and the batch is emptied. */
int model_apply(struct model *model);
/* Inserts every `stride`th key. */
void model_fill(struct model *model, size_t stride);

/* Asserts that the store holds the blocks of the definition, byte for byte, and no others. */
void model_check(struct model *model);

/* A visitor that asserts that the entry is the `struct item` given as its context. */
int expect_item(void *item, const struct rbst_entry *entry);

#endif
