/*
 * A cursor merges the blocks of one path. Only separators order a block against its sections; its
 * other keys, and all the keys of a list, may fall anywhere among the keys below them. So each
 * block on the path is a sorted run, and a heap of runs yields the next key. Passing a separator
 * makes the section behind it pending, and that is loaded only when an answer depends on it.
 */
#include "rbst/cursor.h"
#include "rbst/block.h"

#include <stdlib.h>

/* A loaded block. Positions count in the cursor's direction. */
struct block_run {
    struct rbst_block block;
    void *loan;
    struct subtree subtree;
    const struct rbst_entry *head; /* the next entry */
    uint32_t passed;               /* entries before the head */
    uint32_t section;              /* separators among them */
};

struct limit {
    struct rbst_bytes key;
    bool set;
    bool inclusive;
};

struct rbst_cursor {
    struct rbst rbst;
    bool descending;
    struct limit start, stop;
    struct block_run **heap; /* by head */
    size_t runs, capacity;
    struct subtree pending;  /* of weight 0 if there is none */
    bool seeking;            /* the pending subtree may hold keys before the start */
    struct block_run *spent; /* out of entries, but the caller or `pending` may point into it */
    bool finished;
    int error;
    uint8_t keys[]; /* of the limits */
};

static int order(const struct rbst_cursor *cursor, struct rbst_bytes a, struct rbst_bytes b)
{
    return cursor->descending ? key_compare(b, a) : key_compare(a, b);
}

static uint32_t index_of(const struct rbst_cursor *cursor, uint32_t position, uint32_t count)
{
    return cursor->descending ? count - 1 - position : position;
}

/* Counts the block's entries before `key`, or with `inclusive` not after it. */
static uint32_t position_of(const struct rbst_cursor *cursor, const struct rbst_block *block,
                            struct rbst_bytes key, bool inclusive)
{
    if (cursor->descending)
        return block->count - rbst_block_rank(block, key, !inclusive);
    return rbst_block_rank(block, key, inclusive);
}

/* The bound at which the cursor leaves a subtree. It lies in a run that is still in the heap. */
static const struct rbst_bytes *far_bound(const struct rbst_cursor *cursor,
                                          const struct subtree *subtree)
{
    return cursor->descending ? subtree->low : subtree->high;
}

static void run_free(struct rbst_cursor *cursor, struct block_run *run)
{
    if (!run)
        return;
    rbst_block_free(&run->block);
    cursor->rbst.store->unload(cursor->rbst.context, run->loan);
    free(run);
}

/* Makes the section that the run has reached pending. `near` is the separator just passed. */
static void run_enter_section(struct rbst_cursor *cursor, const struct block_run *run,
                              const struct rbst_bytes *near)
{
    const struct rbst_block *block = &run->block;
    const struct rbst_bytes *far = far_bound(cursor, &run->subtree);

    for (uint32_t i = run->passed; run->section < block->fanout - 1; i++) {
        uint32_t index = index_of(cursor, i, block->count);

        if (block->separator[index]) {
            far = &block->entries[index].key;
            break;
        }
    }
    cursor->pending = (struct subtree){
        .tree = block->sections[index_of(cursor, run->section, block->fanout)],
        .low = cursor->descending ? far : near,
        .high = cursor->descending ? near : far,
        .branches = run->subtree.branches + (block->fanout > 1),
    };
}

static bool run_before(const struct rbst_cursor *cursor, const struct block_run *a,
                       const struct block_run *b)
{
    return order(cursor, a->head->key, b->head->key) < 0;
}

static void heap_push(struct rbst_cursor *cursor, struct block_run *run)
{
    size_t at = cursor->runs++;

    for (; at && run_before(cursor, run, cursor->heap[(at - 1) / 2]); at = (at - 1) / 2)
        cursor->heap[at] = cursor->heap[(at - 1) / 2];
    cursor->heap[at] = run;
}

static void heap_replace_top(struct rbst_cursor *cursor, struct block_run *run)
{
    struct block_run **heap = cursor->heap;
    size_t at = 0;

    for (size_t child = 1; child < cursor->runs; at = child, child = 2 * at + 1) {
        child += child + 1 < cursor->runs && run_before(cursor, heap[child + 1], heap[child]);
        if (!run_before(cursor, heap[child], run))
            break;
        heap[at] = heap[child];
    }
    heap[at] = run;
}

static int heap_reserve(struct rbst_cursor *cursor)
{
    if (cursor->runs < cursor->capacity)
        return 0;

    size_t capacity = cursor->capacity ? 2 * cursor->capacity : 16;
    struct block_run **heap = realloc(cursor->heap, capacity * sizeof(struct block_run *));
    if (!heap)
        return -ENOMEM;
    cursor->heap = heap;
    cursor->capacity = capacity;
    return 0;
}

static int run_load(struct rbst_cursor *cursor, struct block_run **loaded)
{
    const struct rbst *rbst = &cursor->rbst;
    struct rbst_bytes bytes;
    struct block_run *run = malloc(sizeof *run);

    if (!run)
        return -ENOMEM;
    *run = (struct block_run){.subtree = cursor->pending};

    int error = rbst->store->load(rbst->context, run->subtree.tree.ref, &bytes, &run->loan);
    if (error) {
        free(run);
        return error;
    }
    error = rbst_block_parse_at(rbst, bytes, &run->subtree, &run->block);
    if (error) {
        run_free(cursor, run);
        return error;
    }
    *loaded = run;
    return 0;
}

/* Moves a new run up to the start. Returns whether its head is a separator at the very start. */
static bool run_seek(const struct rbst_cursor *cursor, struct block_run *run)
{
    const struct rbst_block *block = &run->block;

    run->passed = position_of(cursor, block, cursor->start.key, !cursor->start.inclusive);
    for (uint32_t i = 0; i < run->passed; i++)
        run->section += block->separator[index_of(cursor, i, block->count)];
    if (run->passed == block->count)
        return false;

    uint32_t index = index_of(cursor, run->passed, block->count);
    return block->separator[index] && !key_compare(block->entries[index].key, cursor->start.key);
}

/* Loads the top block of the pending subtree, whose first section in range is pending in turn. */
static int descend(struct rbst_cursor *cursor)
{
    struct block_run *run = NULL;
    int error = heap_reserve(cursor);

    if (!error)
        error = run_load(cursor, &run);
    if (error)
        return error;

    bool on_separator = cursor->seeking && run_seek(cursor, run);
    run_enter_section(cursor, run, cursor->descending ? run->subtree.high : run->subtree.low);
    if (on_separator)
        cursor->pending.tree.weight = 0;
    if (run->passed == run->block.count) {
        run_free(cursor, run);
        return 0;
    }
    run->head = &run->block.entries[index_of(cursor, run->passed, run->block.count)];
    heap_push(cursor, run);
    return 0;
}

/* Takes the least head. Returns NULL, and finishes the cursor, if that is out of range. */
static const struct rbst_entry *advance(struct rbst_cursor *cursor)
{
    struct block_run *run = cursor->runs ? cursor->heap[0] : NULL;

    if (!run || (cursor->stop.set &&
                 order(cursor, run->head->key, cursor->stop.key) >= (int)cursor->stop.inclusive)) {
        cursor->finished = true;
        return NULL;
    }

    const struct rbst_entry *entry = run->head;
    cursor->start.inclusive = false; /* or a hostile section could yield the start again */
    run->passed++;
    if (run->block.separator[entry - run->block.entries]) {
        run->section++;
        run_enter_section(cursor, run, &entry->key);
        cursor->seeking = false;
    }
    if (run->passed < run->block.count) {
        run->head += cursor->descending ? -1 : 1;
        heap_replace_top(cursor, run);
    } else {
        run_free(cursor, cursor->spent);
        cursor->spent = run;
        cursor->runs--;
        heap_replace_top(cursor, cursor->heap[cursor->runs]);
    }
    if (cursor->runs && !key_compare(cursor->heap[0]->head->key, entry->key))
        cursor->error = -EBADMSG;
    /* A last key that meets the limit spares the section behind it. */
    cursor->finished = cursor->stop.inclusive && !key_compare(entry->key, cursor->stop.key);
    return entry;
}

/* Whether the pending subtree could hold the next entry. Nothing comes before the start itself. */
static bool must_descend(const struct rbst_cursor *cursor)
{
    return cursor->pending.tree.weight &&
           !(cursor->seeking && cursor->runs &&
             !key_compare(cursor->heap[0]->head->key, cursor->start.key));
}

int rbst_cursor_next(struct rbst_cursor *cursor, const struct rbst_entry **entry)
{
    *entry = NULL;
    while (!cursor->error && !cursor->finished && must_descend(cursor))
        cursor->error = descend(cursor);
    if (cursor->error || cursor->finished)
        return cursor->error;

    const struct rbst_entry *next = advance(cursor);
    *entry = cursor->error ? NULL : next;
    return cursor->error;
}

/* Whether the next `count` entries include the pending subtree and every key among its keys. */
static bool can_leap(const struct rbst_cursor *cursor, uint64_t count)
{
    const struct rbst_bytes *far = far_bound(cursor, &cursor->pending);
    uint64_t weight = cursor->pending.tree.weight;

    if (cursor->seeking || weight > count || weight == shape_weight_cap(&cursor->rbst))
        return false;
    if (cursor->stop.set && (!far || order(cursor, *far, cursor->stop.key) > 0))
        return false;

    uint64_t among = 0;
    for (size_t i = 0; i < cursor->runs; i++) {
        const struct block_run *run = cursor->heap[i];

        among += far ? position_of(cursor, &run->block, *far, false) : run->block.count;
        among -= run->passed;
    }
    return among <= count - weight;
}

int rbst_cursor_skip(struct rbst_cursor *cursor, uint64_t count, uint64_t *skipped)
{
    uint64_t left = count;

    while (left && !cursor->error && !cursor->finished) {
        if (!must_descend(cursor)) {
            left -= advance(cursor) != NULL;
        } else if (can_leap(cursor, left)) {
            left -= cursor->pending.tree.weight;
            cursor->pending.tree.weight = 0;
        } else {
            cursor->error = descend(cursor);
        }
    }
    if (skipped)
        *skipped = count - left;
    return cursor->error;
}

static struct limit limit_copy(uint8_t **space, const struct rbst_bytes *key, bool inclusive)
{
    return key ? (struct limit){bytes_place(space, *key), true, inclusive} : (struct limit){0};
}

int rbst_cursor_open(const struct rbst *rbst, const struct rbst_tree *tree,
                     const struct rbst_bytes *from, const struct rbst_bytes *to, unsigned flags,
                     struct rbst_cursor **cursor)
{
    int error = flags & ~RBST_DESCENDING ? -ENOTSUP : shape_check(rbst);

    *cursor = NULL;
    if (error)
        return error;

    struct rbst_cursor *new = malloc(sizeof *new + (from ? from->size : 0) + (to ? to->size : 0));
    if (!new)
        return -ENOMEM;
    *new = (struct rbst_cursor){
        .rbst = *rbst,
        .descending = flags & RBST_DESCENDING,
        .pending.tree = *tree,
        .finished = from && to && key_compare(*from, *to) >= 0,
    };
    uint8_t *space = new->keys;
    *(new->descending ? &new->stop : &new->start) = limit_copy(&space, from, true);
    *(new->descending ? &new->start : &new->stop) = limit_copy(&space, to, false);
    new->pending.tree.weight = shape_recorded_weight(rbst, tree->weight);
    new->seeking = new->start.set;
    *cursor = new;
    return 0;
}

void rbst_cursor_include_start(struct rbst_cursor *cursor)
{
    cursor->start.inclusive = true;
}

void rbst_cursor_close(struct rbst_cursor *cursor)
{
    if (!cursor)
        return;
    for (size_t i = 0; i < cursor->runs; i++)
        run_free(cursor, cursor->heap[i]);
    run_free(cursor, cursor->spent);
    free(cursor->heap);
    free(cursor);
}
