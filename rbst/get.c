/* The exact-match search. It reads blocks in place, holds one at a time and allocates nothing. */
#include "rbst/block.h"

enum { CACHE_LINE_BYTES = 64, PREFETCH_BYTES_MAX = 8192 };

enum step { STEP_FOUND, STEP_DESCEND, STEP_MALFORMED };

static bool same_key(struct rbst_bytes a, struct rbst_bytes b)
{
    /* Neighbouring keys share their start, so the last byte tells them apart soonest. */
    return a.size == b.size &&
           (!a.size || (a.data[a.size - 1] == b.data[a.size - 1] && !key_compare(a, b)));
}

/* Finds the key among a block's entries, or else the number of separators below it. */
static enum step search_entries(struct block_reader *reader, uint64_t count, struct rbst_bytes key,
                                struct rbst_entry *found, uint64_t *section)
{
    bool passed = false;

    *section = 0;
    for (; count; count--) {
        struct rbst_entry entry;
        bool separator;

        if (!block_read_entry(reader, &entry, &separator))
            return STEP_MALFORMED;
        if (passed)
            continue;

        int order = separator ? key_compare(entry.key, key) : -!same_key(entry.key, key);
        if (!order) {
            *found = entry;
            return STEP_FOUND;
        }
        passed = order > 0;
        *section += separator && !passed;
    }
    return STEP_DESCEND;
}

/* Each entry's place depends on the one before, so a scan would wait for one cache line at a time.
 */
static void prefetch_block(struct rbst_bytes bytes)
{
    for (size_t at = 0; at < bytes.size && at < PREFETCH_BYTES_MAX; at += CACHE_LINE_BYTES)
        __builtin_prefetch(bytes.data + at);
}

/* Searches the top block of *tree. If the key is not there, *tree becomes the section for it. */
static enum step search_block(const struct rbst *rbst, struct rbst_bytes bytes,
                              struct rbst_bytes key, struct rbst_tree *tree,
                              struct rbst_entry *found)
{
    struct block_reader reader;
    struct rbst_bytes ref;
    uint64_t count, fanout, section, weight;

    if (!block_read_head(&reader, bytes, &count, &fanout) ||
        count != shape_count(rbst, tree->weight) || fanout != shape_fanout(rbst, tree->weight))
        return STEP_MALFORMED;

    enum step step = search_entries(&reader, count, key, found, &section);
    if (step != STEP_DESCEND)
        return step;
    if (section >= fanout)
        return STEP_MALFORMED;
    do {
        if (!block_read_section(&reader, rbst->ref_size, &weight, &ref))
            return STEP_MALFORMED;
    } while (section--);

    /* Weights fall along a path, unless they are capped; that is what ends a hostile list. */
    uint64_t below = tree->weight == shape_weight_cap(rbst) ? tree->weight : tree->weight - count;
    if (fanout == 1 ? weight != below : weight > below)
        return STEP_MALFORMED;
    tree->weight = weight;
    memcpy(tree->ref, ref.data, ref.size);
    return STEP_DESCEND;
}

int rbst_get(const struct rbst *rbst, const struct rbst_tree *tree, struct rbst_bytes key,
             rbst_visit *visit, void *context)
{
    struct rbst_tree at = *tree;
    unsigned branches = 0;
    int result = shape_check(rbst);

    if (result)
        return result;
    at.weight = shape_recorded_weight(rbst, at.weight);
    while (at.weight) {
        struct rbst_bytes bytes;
        struct rbst_entry entry;
        void *loan = NULL;

        if (shape_fanout(rbst, at.weight) > 1 && ++branches > RBST_DEPTH_MAX)
            return -EBADMSG;
        result = rbst->store->load(rbst->context, at.ref, &bytes, &loan);
        if (result)
            return result;

        prefetch_block(bytes);
        enum step step = search_block(rbst, bytes, key, &at, &entry);
        result = step == STEP_FOUND ? visit(context, &entry) : -EBADMSG;
        rbst->store->unload(rbst->context, loan);
        if (step != STEP_DESCEND)
            return result;
    }
    return -ENOENT;
}
