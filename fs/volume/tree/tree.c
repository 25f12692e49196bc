/* Searching and updating trees. */
#include "fs/volume/state.h"

#include <errno.h>

enum { PRIORITY_SETS_MAX = 2048, PRIORITY_WAYS = 4 };

struct known_priority {
    uint64_t priority;
    uint8_t size;
    uint8_t key[55];
};

/* The keys that hash alike. With one place for each hash, a third of a few thousand keys would keep
 * pushing each other out. */
struct priority_set {
    struct known_priority ways[PRIORITY_WAYS];
};

static int load(struct volume *volume, enum object_kind kind, enum edit_mode mode,
                const uint8_t *name, struct rbst_bytes *block, void **loan)
{
    struct ref ref = ref_decode(name);
    if (ref.kind != kind)
        return -ERR_DAMAGED;
    struct cached *object;
    TRY(mode == EDIT_IN_CALL ? call_get(volume, &ref, &object)
                             : cache_get(volume->cache, &ref, &object));
    *block = cached_bytes(object);
    *loan = object;
    return 0;
}

static int load_node(void *volume, const uint8_t *name, struct rbst_bytes *block, void **loan)
{
    return load(volume, OBJECT_NODE, EDIT_IN_CALL, name, block, loan);
}

static int load_link_node(void *volume, const uint8_t *name, struct rbst_bytes *block, void **loan)
{
    return load(volume, OBJECT_LINK_NODE, EDIT_IN_CALL, name, block, loan);
}

static void unload(void *context, void *loan)
{
    (void)context;
    cached_release(loan);
}

int trees_init(struct volume *volume)
{
    static const struct rbst_store nodes = {.load = load_node, .unload = unload};
    static const struct rbst_store link_nodes = {.load = load_link_node, .unload = unload};
    struct trees *trees = &volume->trees;
    trees->directories = (struct rbst){
        .alpha = volume->geometry.alpha,
        .rho = volume->geometry.rho,
        .ref_size = REF_SIZE,
        .budget = volume->options.memory / 12,
        .store = &nodes,
        .context = volume,
    };
    trees->links = trees->directories;
    trees->links.store = &link_nodes;
    trees->priority_sets = 1 + min_u64(PRIORITY_SETS_MAX, volume->options.memory / 65536);
    trees->priorities = calloc(trees->priority_sets, sizeof *trees->priorities);
    return trees->priorities ? 0 : -ENOMEM;
}

void trees_free(struct volume *volume)
{
    free(volume->trees.priorities);
}

static int edit_load(void *context, const uint8_t *name, struct rbst_bytes *block, void **loan)
{
    const struct tree_edit *edit = context;
    return load(edit->volume, edit->kind, edit->mode, name, block, loan);
}

static void count_block(struct tree_size *size, const struct ref *ref, int sign)
{
    size->blocks += sign;
    size->bytes += sign * (int64_t)ref->length;
    size->pages += sign * (int64_t)object_pages(ref->length);
}

static int put_block(const struct tree_edit *edit, struct rbst_bytes block, struct ref *ref)
{
    if (edit->mode == EDIT_APART)
        return edit->put(edit->context, edit->kind, block, ref);
    struct store *store = edit->volume->store;
    struct sealed *sealed;
    TRY(store_seal(store, edit->kind, block.data, block.size, &sealed));
    (edit->mode == EDIT_IN_REBUILD ? store_amend_add : store_add)(store, sealed, ref);
    return 0;
}

static int edit_save(void *context, struct rbst_bytes block, struct rbst_bytes least, uint8_t *name)
{
    (void)least;
    struct tree_edit *edit = context;
    TRY(vector_reserve(&edit->saved, 1));
    TRY(put_block(edit, block, &edit->saved.items[edit->saved.count]));
    const struct ref *ref = &edit->saved.items[edit->saved.count++];
    cache_insert(edit->volume->cache, ref, block.data);
    count_block(&edit->growth, ref, 1);
    ref_encode(ref, name);
    return 0;
}

static void edit_drop(void *context, const uint8_t *name)
{
    struct tree_edit *edit = context;
    struct ref ref = ref_decode(name);
    edit->lost_dropped |= vector_push(&edit->dropped, ref) < 0;
    count_block(&edit->growth, &ref, -1);
}

/* A small commit hashes hundreds of keys, and mostly those that the one before it did. */
static uint64_t edit_priority(void *context, struct rbst_bytes key)
{
    const struct tree_edit *edit = context;
    const struct trees *trees = &edit->volume->trees;
    if (edit->mode == EDIT_IN_CALL || edit->mode == EDIT_APART || key.size == 0 ||
        key.size > sizeof trees->priorities->ways->key)
        return crypto_priority(edit->volume->keys, key.data, key.size);

    uint32_t hash = (uint32_t)hash_bytes(0, key.data, key.size);
    struct known_priority *ways =
        trees->priorities[(uint64_t)hash * trees->priority_sets >> 32].ways;
    for (const struct known_priority *known = ways; known < ways + PRIORITY_WAYS; known++) {
        if (known->size == key.size && memcmp(known->key, key.data, key.size) == 0)
            return known->priority;
    }
    memmove(ways + 1, ways, (PRIORITY_WAYS - 1) * sizeof *ways);
    ways->priority = crypto_priority(edit->volume->keys, key.data, key.size);
    ways->size = (uint8_t)key.size;
    memcpy(ways->key, key.data, key.size);
    return ways->priority;
}

struct rbst tree_edit_reader(struct tree_edit *edit)
{
    static const struct rbst_store store = {edit_load, unload, edit_save, edit_drop, edit_priority};
    struct rbst rbst = edit->volume->trees.directories;
    rbst.store = &store;
    rbst.context = edit;
    return rbst;
}

int tree_edit_run(struct tree_edit *edit, const struct rbst_change *changes, size_t count)
{
    struct rbst rbst = tree_edit_reader(edit);
    int result = rbst_update(&rbst, &edit->top, changes, count);
    /* A rebuild that fails ends all commits, so nothing that it leaves in its batch is stored. */
    if (result < 0 && edit->mode != EDIT_APART && !tree_edit_undo(edit) &&
        edit->mode != EDIT_IN_REBUILD)
        release_note_leak(edit->volume);
    return result;
}

static int ref_order(const void *a, const void *b)
{
    return ref_compare(a, b);
}

bool tree_edit_release_interim(struct tree_edit *edit)
{
    ref_vector saved = edit->saved;
    ref_vector dropped = edit->dropped;
    vector_sort(&saved, ref_order);
    vector_sort(&dropped, ref_order);
    edit->saved.count = edit->dropped.count = 0;
    bool whole = true;
    for (size_t s = 0, d = 0; s < saved.count || d < dropped.count;) {
        int order = s == saved.count     ? 1
                    : d == dropped.count ? -1
                                         : ref_compare(&saved.items[s], &dropped.items[d]);
        if (order < 0) {
            saved.items[edit->saved.count++] = saved.items[s++];
        } else if (order > 0) {
            dropped.items[edit->dropped.count++] = dropped.items[d++];
        } else {
            cache_evict(edit->volume->cache, &saved.items[s++]);
            whole &= store_adjust(edit->volume->store, &dropped.items[d++], -1) == 0;
        }
    }
    return whole;
}

/* An update that keeps a tree's shape saves and drops its blocks in the same order. */
void tree_edit_pair(const struct tree_edit *edit)
{
    for (size_t i = 0; i < min_u64(edit->saved.count, edit->dropped.count); i++)
        store_amend_pair(edit->volume->store, &edit->saved.items[i], &edit->dropped.items[i]);
}

uint64_t tree_edit_replaced_pages(const struct tree_edit *edit)
{
    uint64_t pages = 0;
    for (size_t i = 0; i < edit->dropped.count; i++)
        pages += object_pages(edit->dropped.items[i].length);
    return pages;
}

void tree_edit_install(const struct tree_edit *edit, struct stored_tree *tree)
{
    tree->top = edit->top;
    tree->size.blocks += edit->growth.blocks;
    tree->size.bytes += edit->growth.bytes;
    tree->size.pages += edit->growth.pages;
}

static bool end_edit(struct tree_edit *edit, const ref_vector *released)
{
    struct volume *volume = edit->volume;
    const struct ref *refs = released->items;
    bool whole = released == &edit->saved || !edit->lost_dropped;
    for (size_t i = 0; i < released->count; i++) {
        cache_evict(volume->cache, &refs[i]);
        whole &= (edit->mode == EDIT_IN_REBUILD ? store_amend_adjust
                                                : store_adjust)(volume->store, &refs[i], -1) == 0;
    }
    tree_edit_free(edit);
    return whole;
}

bool tree_edit_keep(struct tree_edit *edit)
{
    return end_edit(edit, &edit->dropped);
}

bool tree_edit_undo(struct tree_edit *edit)
{
    return end_edit(edit, &edit->saved);
}

void tree_edit_free(struct tree_edit *edit)
{
    vector_free(&edit->saved);
    vector_free(&edit->dropped);
}
