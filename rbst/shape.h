/* The rules that give a tree its shape: the two orders of keys, and the fan-out for a weight. */
#ifndef RBST_SHAPE_H
#define RBST_SHAPE_H

#include "rbst/rbst.h"

#include <endian.h>
#include <errno.h>
#include <string.h>

/* rbst_compare, inline. Most keys are short, and a call to memcmp would cost more than they do. */
static inline int key_compare(struct rbst_bytes a, struct rbst_bytes b)
{
    size_t common = a.size < b.size ? a.size : b.size;
    size_t i = 0;

    for (uint64_t x, y; common - i >= sizeof x; i += sizeof x) {
        memcpy(&x, a.data + i, sizeof x);
        memcpy(&y, b.data + i, sizeof y);
        if (x != y)
            return be64toh(x) < be64toh(y) ? -1 : 1;
    }
    for (; i < common; i++)
        if (a.data[i] != b.data[i])
            return a.data[i] < b.data[i] ? -1 : 1;
    return (a.size > b.size) - (a.size < b.size);
}

/* Copies a string to *space, which it advances. */
static inline struct rbst_bytes bytes_place(uint8_t **space, struct rbst_bytes bytes)
{
    struct rbst_bytes copy = {*space, bytes.size};

    if (bytes.size)
        memcpy(*space, bytes.data, bytes.size);
    *space += bytes.size;
    return copy;
}

/* A key's place in priority order. */
struct standing {
    uint64_t priority;
    struct rbst_bytes key;
};

static inline bool standing_before(struct standing a, struct standing b)
{
    return a.priority != b.priority ? a.priority < b.priority : key_compare(a.key, b.key) < 0;
}

/* The number of keys in the top block of a subtree. */
static inline uint32_t shape_count(const struct rbst *rbst, uint64_t weight)
{
    return weight < rbst->alpha ? (uint32_t)weight : rbst->alpha;
}

/* The paper's delta(n) = min(alpha + 1, max(1, ceil((n - alpha) / rho))). */
static inline uint32_t shape_fanout(const struct rbst *rbst, uint64_t weight)
{
    if (weight <= rbst->alpha)
        return 1;
    if (weight - rbst->alpha > (uint64_t)rbst->alpha * rbst->rho)
        return rbst->alpha + 1;
    return (uint32_t)((weight - rbst->alpha - 1) / rbst->rho + 1);
}

/* The greatest weight that a block records, which stands for that many keys or more. In the
 * weightless variant it is the least weight of a primary subtree, alpha + beta + 1. */
static inline uint64_t shape_weight_cap(const struct rbst *rbst)
{
    if (!(rbst->flags & RBST_WEIGHTLESS))
        return UINT64_MAX;
    return rbst->alpha + ((uint64_t)rbst->alpha + 1) * rbst->rho + 1;
}

static inline uint64_t shape_recorded_weight(const struct rbst *rbst, uint64_t weight)
{
    uint64_t cap = shape_weight_cap(rbst);

    return weight < cap ? weight : cap;
}

/* Checks the parameters that every search and update needs. */
static inline int shape_check(const struct rbst *rbst)
{
    const struct rbst_store *store = rbst->store;

    if (!rbst->alpha || rbst->alpha > INT32_MAX || rbst->rho > INT32_MAX || !rbst->ref_size ||
        rbst->ref_size > RBST_REF_MAX || !store || !store->load || !store->unload)
        return -EINVAL;
    for (size_t i = 0; i < sizeof rbst->reserved / sizeof *rbst->reserved; i++)
        if (rbst->reserved[i] || store->reserved[i])
            return -ENOTSUP;
    return rbst->flags & ~(uint64_t)RBST_WEIGHTLESS ? -ENOTSUP : 0;
}

#endif
