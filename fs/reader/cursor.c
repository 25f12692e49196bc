#include "fs/reader/cursor.h"

#include "fs/util/cleanup.h"

#include <errno.h>
#include <string.h>

#define NO_FRAME SIZE_MAX

/* A key's place in priority order. */
struct rank {
    uint64_t priority;
    struct rbst_bytes key;
};

/* The separators on either side of a section. Null data leaves that side open. */
struct bounds {
    struct rbst_bytes low;
    struct rbst_bytes high;
};

struct frame {
    uint8_t *bytes;
    struct rbst_block block;
    uint32_t next;    /* the first entry not yet yielded */
    uint32_t section; /* the one that the frames below are in */
    struct bounds bounds;
    struct rank last;
    /* The frame, of this one and those above, whose next entry is the least that is no separator.
     * Such an entry falls somewhere among the keys below it. */
    size_t least;
};

static bool rank_before(struct rank a, struct rank b)
{
    return a.priority != b.priority ? a.priority < b.priority : rbst_compare(a.key, b.key) < 0;
}

/* A run of ranks. It is empty while the keys have null data. */
struct rank_range {
    struct rank first;
    struct rank last;
};

static void range_include(struct rank_range *range, struct rank rank)
{
    if (!range->first.key.data || rank_before(rank, range->first))
        range->first = rank;
    if (!range->last.key.data || rank_before(range->last, rank))
        range->last = rank;
}

static uint64_t fanout_for(const struct geometry *geometry, uint64_t weight)
{
    uint64_t alpha = geometry->alpha;
    if (weight <= alpha)
        return 1;
    return geometry->rho ? min_u64(alpha + 1, divide_up(weight - alpha, geometry->rho)) : alpha + 1;
}

static bool weights_add_up(const struct rbst_block *block, uint64_t weight)
{
    uint64_t sum = block->count;
    for (uint32_t i = 0; i < block->fanout; i++) {
        if (__builtin_add_overflow(sum, block->sections[i].weight, &sum))
            return false;
    }
    return sum == weight;
}

static bool within(const struct rbst_block *block, const struct bounds *bounds)
{
    struct rbst_bytes first = block->entries[0].key;
    struct rbst_bytes last = block->entries[block->count - 1].key;
    return (!bounds->low.data || rbst_compare(bounds->low, first) < 0) &&
           (!bounds->high.data || rbst_compare(last, bounds->high) < 0);
}

/* The definition of the tree, as it bears on one block. Also sets frame->last. */
static enum problem judge(const struct source *source, struct frame *frame, uint64_t weight,
                          const struct frame *parent)
{
    const struct rbst_block *block = &frame->block;
    struct rank_range all = {0};
    struct rank_range separators = {0};
    struct rank_range others = {0};
    for (uint32_t i = 0; i < block->count; i++) {
        struct rbst_bytes key = block->entries[i].key;
        struct rank rank = {crypto_priority(source->medium->keys, key.data, key.size), key};
        range_include(&all, rank);
        range_include(block->separator[i] ? &separators : &others, rank);
    }
    frame->last = all.last;

    if (!weights_add_up(block, weight))
        return PROBLEM_TREE_WEIGHT;
    if (block->count != min_u64(weight, source->geometry->alpha))
        return PROBLEM_TREE_KEYS;
    if (block->fanout != fanout_for(source->geometry, weight))
        return PROBLEM_TREE_FANOUT;
    if (!within(block, &frame->bounds))
        return PROBLEM_TREE_ORDER;
    if (parent && !rank_before(parent->last, all.first))
        return PROBLEM_TREE_PRIORITY;
    if (separators.last.key.data && others.first.key.data &&
        !rank_before(separators.last, others.first))
        return PROBLEM_TREE_SEPARATORS;
    return PROBLEM_NONE;
}

/* The bounds of the section that a frame is in. */
static struct bounds section_bounds(const struct frame *frame)
{
    struct bounds bounds = frame->bounds;
    const struct rbst_block *block = &frame->block;
    if (frame->section > 0)
        bounds.low = block->entries[frame->next - 1].key;
    for (uint32_t i = block->count; i-- > frame->next;) {
        if (block->separator[i])
            bounds.high = block->entries[i].key;
    }
    return bounds;
}

static struct rbst_bytes next_key(const struct cursor *cursor, size_t depth)
{
    const struct frame *frame = &cursor->frames.items[depth];
    return frame->block.entries[frame->next].key;
}

/* Of a frame that has an entry left and the frames above it, the one whose entry comes first. */
static size_t earlier_frame(const struct cursor *cursor, size_t depth)
{
    size_t above = depth ? cursor->frames.items[depth - 1].least : NO_FRAME;
    bool yields =
        above != NO_FRAME && rbst_compare(next_key(cursor, above), next_key(cursor, depth)) < 0;
    return yields ? above : depth;
}

static void update_least(struct cursor *cursor, size_t from)
{
    for (size_t depth = from; depth < cursor->frames.count; depth++) {
        struct frame *frame = &cursor->frames.items[depth];
        if (frame->next < frame->block.count && !frame->block.separator[frame->next])
            frame->least = earlier_frame(cursor, depth);
        else
            frame->least = depth ? frame[-1].least : NO_FRAME;
    }
}

int block_parse(const struct geometry *geometry, struct rbst_bytes bytes, struct rbst_block *block)
{
    struct rbst shape = {.alpha = geometry->alpha, .ref_size = REF_SIZE};
    return rbst_block_parse(&shape, bytes, block);
}

static int push_block(struct cursor *cursor, const struct ref *ref, struct frame **pushed)
{
    struct rbst_bytes bytes;
    TRY(source_read(cursor->source, ref, cursor->kind, &bytes));
    AUTO_FREE uint8_t *copy = malloc(bytes.size);
    if (!copy)
        return -ENOMEM;
    bytes.data = memcpy(copy, bytes.data, bytes.size);
    struct rbst_block block;
    TRY(block_parse(cursor->source->geometry, bytes, &block));
    if (vector_reserve(&cursor->frames, 1) < 0) {
        rbst_block_free(&block);
        return -ENOMEM;
    }
    *pushed = &cursor->frames.items[cursor->frames.count++];
    **pushed = (struct frame){.bytes = TAKE(copy), .block = block};
    return 0;
}

static void pop_block(struct cursor *cursor)
{
    struct frame *frame = &cursor->frames.items[--cursor->frames.count];
    rbst_block_free(&frame->block);
    free(frame->bytes);
}

/* Enters the pending section's block, whose own first section is then pending. */
static int enter(struct cursor *cursor)
{
    struct block_view view = {
        .ref = ref_decode(cursor->pending.ref),
        .weight = cursor->pending.weight,
        .depth = cursor->frames.count,
    };
    cursor->pending.weight = 0;
    TRY(source_charge(cursor->source, &view.ref));
    struct frame *frame;
    int error = push_block(cursor, &view.ref, &frame);
    if (error == -ERR_DAMAGED) {
        cursor->lost += min_u64(view.weight, UINT64_MAX - cursor->lost);
    } else {
        TRY(error);
        const struct frame *parent = view.depth ? frame - 1 : NULL;
        if (parent)
            frame->bounds = section_bounds(parent);
        view.block = &frame->block;
        view.flaw = judge(cursor->source, frame, view.weight, parent);
        if (!cursor->flaw)
            cursor->flaw = view.flaw;
        cursor->pending = frame->block.sections[0];
        update_least(cursor, view.depth);
    }
    return cursor->observer.see ? cursor->observer.see(cursor->observer.context, &view) : 0;
}

struct cursor cursor_start(struct source *source, enum object_kind kind,
                           const struct rbst_tree *tree, const struct block_observer *observer)
{
    struct cursor cursor = {.source = source, .kind = kind, .pending = *tree};
    if (observer)
        cursor.observer = *observer;
    return cursor;
}

int cursor_next(struct cursor *cursor, struct rbst_entry *entry)
{
    while (cursor->pending.weight)
        TRY(enter(cursor));
    for (; cursor->frames.count; pop_block(cursor)) {
        size_t lowest = cursor->frames.count - 1;
        if (cursor->frames.items[lowest].next == cursor->frames.items[lowest].block.count)
            continue;
        size_t depth = earlier_frame(cursor, lowest);
        struct frame *frame = &cursor->frames.items[depth];
        *entry = frame->block.entries[frame->next];
        if (frame->block.separator[frame->next++])
            cursor->pending = frame->block.sections[++frame->section];
        update_least(cursor, depth);
        return 1;
    }
    return 0;
}

void cursor_free(struct cursor *cursor)
{
    while (cursor->frames.count)
        pop_block(cursor);
    vector_free(&cursor->frames);
}
