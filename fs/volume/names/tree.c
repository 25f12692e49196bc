#include "fs/volume/names/tree.h"

#include "fs/volume/commit/commit.h"

#include <errno.h>

enum { PRIORITIES_MAX = 8192 };

struct known_priority {
    uint64_t priority;
    uint8_t size;
    uint8_t key[55];
};

static int load(struct volume *volume, enum object_kind kind, const uint8_t *name,
                struct rbst_bytes *block, void **loan)
{
    struct ref ref = ref_decode(name);
    if (ref.kind != kind)
        return -EBADMSG;
    struct cached *object;
    TRY(cache_get(volume->cache, &ref, &object));
    *block = cached_bytes(object);
    *loan = object;
    return 0;
}

static int save(struct volume *volume, enum object_kind kind, struct rbst_bytes block,
                uint8_t *name)
{
    struct ref ref;
    TRY(store_put(volume->store, kind, block.data, block.size, &ref));
    cache_insert(volume->cache, &ref, block.data);
    ref_encode(&ref, name);
    return 0;
}

static int load_node(void *volume, const uint8_t *name, struct rbst_bytes *block, void **loan)
{
    return load(volume, OBJECT_NODE, name, block, loan);
}

static int load_link_node(void *volume, const uint8_t *name, struct rbst_bytes *block, void **loan)
{
    return load(volume, OBJECT_LINK_NODE, name, block, loan);
}

static int save_node(void *volume, struct rbst_bytes block, struct rbst_bytes least, uint8_t *name)
{
    (void)least;
    return save(volume, OBJECT_NODE, block, name);
}

static int save_link_node(void *volume, struct rbst_bytes block, struct rbst_bytes least,
                          uint8_t *name)
{
    (void)least;
    return save(volume, OBJECT_LINK_NODE, block, name);
}

static void unload(void *volume, void *loan)
{
    (void)volume;
    cached_release(loan);
}

static void drop(void *volume, const uint8_t *name)
{
    struct ref ref = ref_decode(name);
    commit_release(volume, &ref);
}

/* A small commit hashes hundreds of keys, and mostly those that the one before it did. */
static uint64_t priority(void *context, struct rbst_bytes key)
{
    const struct volume *volume = context;
    if (key.size == 0 || key.size > sizeof volume->priorities->key)
        return crypto_priority(volume->keys, key.data, key.size);

    struct known_priority *known =
        &volume->priorities[hash_bytes(0, key.data, key.size) % volume->priority_count];
    if (known->size != key.size || memcmp(known->key, key.data, key.size) != 0) {
        known->priority = crypto_priority(volume->keys, key.data, key.size);
        known->size = (uint8_t)key.size;
        memcpy(known->key, key.data, key.size);
    }
    return known->priority;
}

int trees_bind(struct volume *volume)
{
    static const struct rbst_store nodes = {
        .load = load_node,
        .unload = unload,
        .save = save_node,
        .drop = drop,
        .priority = priority,
    };
    static const struct rbst_store link_nodes = {
        .load = load_link_node,
        .unload = unload,
        .save = save_link_node,
        .drop = drop,
        .priority = priority,
    };
    volume->directories = (struct rbst){
        .alpha = volume->geometry.alpha,
        .rho = volume->geometry.rho,
        .ref_size = REF_SIZE,
        .budget = volume->options.memory / 12,
        .store = &nodes,
        .context = volume,
    };
    volume->link_tree = volume->directories;
    volume->link_tree.store = &link_nodes;
    volume->priority_count = 1 + min_u64(PRIORITIES_MAX, volume->options.memory / 16384);
    volume->priorities = calloc(volume->priority_count, sizeof *volume->priorities);
    return volume->priorities ? 0 : -ENOMEM;
}
