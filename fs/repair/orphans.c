#include "fs/repair/orphans.h"

#include "fs/format/object_refs.h"
#include "fs/reader/descent.h"
#include "fs/reader/parts.h"
#include "fs/util/cleanup.h"
#include "fs/util/error.h"

#include <sys/stat.h>

struct candidate {
    uint64_t weight; /* of a node: the keys at and below it, or 0 if it is no valid block */
    bool held;       /* another of the objects refers to it, so it is no top */
};

static int compare_refs(const void *a, const void *b)
{
    return ref_compare(a, b);
}

static int weigh_block(const struct geometry *geometry, struct rbst_bytes bytes, uint64_t *weight)
{
    CLEANUP(rbst_block_free) struct rbst_block block = {0};
    TRY(block_parse(geometry, bytes, &block));
    *weight = block.count;
    for (uint32_t i = 0; i < block.fanout; i++)
        *weight += block.sections[i].weight;
    return 0;
}

/* Weighs object `index` if it is a node, and marks the objects that it refers to. */
static int study(struct source *source, const struct ref *refs, size_t count, size_t index,
                 struct candidate *candidates)
{
    const struct ref *ref = &refs[index];
    if (ref->kind == OBJECT_DATA || ref->kind == OBJECT_ROOT)
        return 0;
    struct rbst_bytes bytes;
    TRY(source_read(source, ref, ref->kind, &bytes));
    if (ref_is_node(ref))
        TRY(weigh_block(source->geometry, bytes, &candidates[index].weight));

    AUTO_VECTOR ref_vector held = {0};
    TRY(object_refs(source->geometry, ref->kind, bytes, &held));
    for (size_t i = 0; i < held.count; i++) {
        const struct ref *found = bsearch(&held.items[i], refs, count, sizeof *refs, compare_refs);
        if (found)
            candidates[found - refs].held = true;
    }
    return 0;
}

static int add_top(struct orphans *orphans, const struct ref *ref, uint64_t weight)
{
    struct rbst_tree tree = {.weight = weight};
    ref_encode(ref, tree.ref);
    if (ref->kind == OBJECT_DATA || ref->kind == OBJECT_INDEX)
        return vector_push(&orphans->bodies, *ref);
    if (!weight)
        return 0;
    return ref->kind == OBJECT_NODE ? vector_push(&orphans->directories, tree)
                                    : vector_push(&orphans->links, tree);
}

static int find_tops(struct orphans *orphans, struct source *source, struct ref *refs, size_t count)
{
    AUTO_FREE struct candidate *candidates = calloc(count, sizeof *candidates);
    if (!candidates)
        return -ENOMEM;
    qsort(refs, count, sizeof *refs, compare_refs);
    for (size_t i = 0; i < count; i++) {
        int error = study(source, refs, count, i, candidates);
        if (error != -ERR_DAMAGED)
            TRY(error);
    }
    for (size_t i = 0; i < count; i++)
        if (!candidates[i].held)
            TRY(add_top(orphans, &refs[i], candidates[i].weight));
    return 0;
}

/* Adds the keys that lay below a lost block, and not in it. */
static int weigh_loss(void *context, const struct block_view *view)
{
    const struct descent *descent = context;
    if (!view->block)
        descent_level(descent, 0)->entries +=
            view->weight - min_u64(view->weight, descent->source->geometry->alpha);
    return 0;
}

/* An orphaned subtree was either a section of a lost block, or a subdirectory whose entry was in
 * one. Nothing in it says which. But if one directory is damaged, and the subtrees hold just as
 * many keys as are missing below its lost blocks, then all are its sections. */
static int find_home(struct orphans *orphans, struct source *source, const struct record *root)
{
    CLEANUP(descent_free) struct descent descent = {source, {weigh_loss, &descent}};
    uint64_t damaged = 0;
    uint64_t missing = 0;
    TRY(descent_enter(&descent, &(struct descent_step){.record = *root}));
    for (const struct level *level; (level = descent_level(&descent, 0));) {
        struct descent_step step;
        int found = descent_next(&descent, &step);
        TRY(found);
        if (found && !step.malformed && S_ISDIR(step.record.mode))
            TRY(descent_enter(&descent, &step));
        if (found)
            continue;
        if (level->cursor.lost) {
            damaged++;
            missing = level->entries;
            orphans->home = level->id;
        }
        descent_leave(&descent);
    }
    for (size_t i = 0; i < orphans->directories.count; i++)
        missing -= orphans->directories.items[i].weight;
    orphans->homed = damaged == 1 && missing == 0;
    return 0;
}

int orphans_find(struct orphans *orphans, struct source *source, struct ref *refs, size_t count)
{
    if (!count)
        return 0;
    TRY(find_tops(orphans, source, refs, count));
    struct root_object root;
    int error = source_root(source, &root);
    if (error)
        return error == -ERR_DAMAGED ? 0 : error;
    return find_home(orphans, source, &root.directory);
}

void orphans_free(struct orphans *orphans)
{
    vector_free(&orphans->directories);
    vector_free(&orphans->links);
    vector_free(&orphans->bodies);
}

/* An index does not say how high it is. Returns that, by the first way down that can be read. */
static int measure_height(struct source *source, const struct ref *ref, unsigned most)
{
    if (ref->kind == OBJECT_DATA)
        return 0;
    if (most == 0)
        return -ERR_DAMAGED;
    struct slot slots[INDEX_SLOTS_MAX];
    TRY(source_charge(source, ref));
    TRY(index_read(source, ref, slots));
    int below = -ERR_DAMAGED;
    for (size_t i = 0; i < source->geometry->index_slots && below == -ERR_DAMAGED; i++)
        if (!ref_is_null(&slots[i].ref))
            below = measure_height(source, &slots[i].ref, most - 1);
    return below < 0 ? below : below + 1;
}

/* Finds the end of the last chunk below a slot. A lost index is taken to have had no holes. */
static int measure_size(struct source *source, struct slot slot, unsigned height, uint64_t *size)
{
    const struct geometry *geometry = source->geometry;
    *size = 0;
    for (; height; height--) {
        struct slot slots[INDEX_SLOTS_MAX];
        int error = index_read(source, &slot.ref, slots);
        if (error == -ERR_DAMAGED)
            break;
        TRY(error);
        uint64_t span = slot_span(geometry, height - 1) * geometry->chunk_size;
        size_t last = geometry->index_slots - 1;
        while (last && ref_is_null(&slots[last].ref))
            last--;
        if (last > (BODY_BYTES_MAX - *size) / span)
            return -ERR_DAMAGED;
        *size += last * span;
        slot = slots[last];
    }
    *size += height ? slot.load * PAGE_BYTES : slot.ref.length;
    return *size <= BODY_BYTES_MAX ? 0 : -ERR_DAMAGED;
}

int orphan_body(struct source *source, const struct ref *top, struct body *body)
{
    const struct geometry *geometry = source->geometry;
    int height = measure_height(source, top, body_height(geometry, BODY_BYTES_MAX));
    TRY(height);
    /* The load of an index is left for body_mend to put right. */
    *body = (struct body){.top = {*top, divide_up(top->length, PAGE_BYTES)}};
    TRY(measure_size(source, body->top, height, &body->size));

    /* The file may have ended in a hole, which took a higher index than its data does. */
    for (; (unsigned)height > body_height(geometry, body->size); height--) {
        struct slot slots[INDEX_SLOTS_MAX];
        TRY(index_read(source, &body->top.ref, slots));
        body->top = slots[0];
    }
    if (body->size > geometry->inline_max)
        return slot_fits(geometry, &body->top, body_height(geometry, body->size)) ? 0
                                                                                  : -ERR_DAMAGED;
    struct rbst_bytes chunk;
    TRY(source_read(source, &body->top.ref, OBJECT_DATA, &chunk));
    *body = (struct body){.size = chunk.size, .bytes = chunk.data};
    return 0;
}
