/* Measuring trees, and finding out whether all their blocks can be read. */
#include "fs/volume/state.h"

#include <errno.h>

enum {
    BLOCKS_AHEAD = 128,
    ENTRY_FIXED_BYTES_MAX = 420, /* a name, its record less two inline bodies, and a section */
};

uint32_t entry_bytes_max(const struct geometry *geometry)
{
    return ENTRY_FIXED_BYTES_MAX + 2 * geometry->inline_max;
}

struct stored_tree tree_from_record(const struct geometry *geometry, const struct rbst_tree *top)
{
    if (top->weight > geometry->alpha)
        return (struct stored_tree){*top};
    uint32_t length = ref_decode(top->ref).length;
    return (struct stored_tree){*top, {top->weight != 0, length, object_pages(length)}, TREE_SOUND};
}

int tree_block_sections(const struct volume *volume, struct rbst_bytes block, enum object_kind kind,
                        ref_vector *refs)
{
    CLEANUP(rbst_block_free) struct rbst_block parsed = {0};
    TRY(rbst_block_parse(&volume->trees.directories, block, &parsed));
    for (uint32_t i = 0; i < parsed.fanout; i++) {
        struct ref section = ref_decode(parsed.sections[i].ref);
        if (parsed.sections[i].weight && section.kind != kind)
            return -ERR_DAMAGED;
        if (parsed.sections[i].weight)
            TRY(vector_push(refs, section));
    }
    return 0;
}

/* Breadth first, so that there are many blocks to ask for at once. Needs no lock. */
static int read_all(const struct volume *volume, enum object_kind kind, const struct rbst_tree *top,
                    struct tree_size *size)
{
    AUTO_VECTOR ref_vector queue = {0};
    if (top->weight)
        TRY(vector_push(&queue, ref_decode(top->ref)));
    for (size_t next = 0, asked = 1; next < queue.count; next++) {
        size_t end = min_u64(queue.count, next + BLOCKS_AHEAD);
        if (asked < end && asked <= next + BLOCKS_AHEAD / 2) {
            cache_prefetch(volume->cache, queue.items + asked, end - asked);
            asked = end;
        }
        struct ref ref = queue.items[next];
        *size = (struct tree_size){size->blocks + 1, size->bytes + ref.length,
                                   size->pages + object_pages(ref.length)};
        /* Only a forged tree, which shares its blocks, could be larger than the image. */
        if (size->pages > volume->geometry.capacity)
            return -ERR_DAMAGED;
        CLEANUP(cached_release_at) struct cached *block = NULL;
        TRY(cache_get(volume->cache, &ref, &block));
        TRY(tree_block_sections(volume, cached_bytes(block), kind, &queue));
    }
    return 0;
}

int tree_scan(struct call *call, enum object_kind kind, struct stored_tree *tree)
{
    const struct stored_tree before = *tree;
    struct tree_size size = {0};
    tree->slow_calls = 0;
    call_unlock(call);
    int result = read_all(call->volume, kind, &before.top, &size);
    call_lock(call);
    if (tree->health != TREE_UNKNOWN)
        return 0;
    if (result == 0) {
        /* Whatever edits have come meanwhile, its blocks are those that were read, or new ones. */
        tree->size.blocks += size.blocks - before.size.blocks;
        tree->size.bytes += size.bytes - before.size.bytes;
        tree->size.pages += size.pages - before.size.pages;
        tree->health = TREE_SOUND;
    } else if (result == -ERR_DAMAGED && tree_equal(&tree->top, &before.top)) {
        tree->health = TREE_DAMAGED;
    }
    return result == -ERR_DAMAGED ? 0 : result;
}

struct path_measure {
    struct volume *volume;
    uint64_t pages;
    uint32_t last_length;
};

static int measure_block(void *context, const uint8_t *name, struct rbst_bytes *block, void **loan)
{
    struct path_measure *measure = context;
    const struct rbst *directories = &measure->volume->trees.directories;
    measure->last_length = ref_decode(name).length;
    measure->pages += object_pages(measure->last_length);
    return directories->store->load(directories->context, name, block, loan);
}

static int ignore_entry(void *context, const struct rbst_entry *entry)
{
    (void)context;
    (void)entry;
    return 0;
}

int tree_path_pages(struct volume *volume, const struct rbst_tree *top, struct rbst_bytes key,
                    uint64_t *pages)
{
    struct path_measure measure = {volume};
    struct rbst rbst = volume->trees.directories;
    const struct rbst_store store = {.load = measure_block, .unload = rbst.store->unload};
    rbst.store = &store;
    rbst.context = &measure;
    TRY(rbst_get(&rbst, top, key, ignore_entry, NULL));
    /* The blocks above keep their lengths. The last has the entry, which may grow. */
    uint32_t longest = measure.last_length + entry_bytes_max(&volume->geometry);
    *pages = measure.pages - object_pages(measure.last_length) + object_pages(longest);
    return 0;
}
