#include "fs/repair/builder.h"

#include "fs/reader/parts.h"
#include "fs/util/cleanup.h"

#include <errno.h>

struct destination {
    struct source *source;
    enum object_kind kind;
};

void entries_add(struct buffer *entries, struct rbst_bytes key, struct rbst_bytes value)
{
    write_varint(entries, key.size);
    write_varint(entries, value.size);
    write_bytes(entries, key.data, key.size);
    write_bytes(entries, value.data, value.size);
}

void entries_add_record(struct buffer *entries, const struct geometry *geometry,
                        struct rbst_bytes name, const struct record *record)
{
    CLEANUP(buffer_free) struct buffer value = {0};
    record_write(geometry, record, &value);
    entries->failed |= value.failed;
    entries_add(entries, name, buffer_bytes(&value));
}

void entries_add_link(struct buffer *entries, const struct geometry *geometry,
                      const struct link_entry *link)
{
    uint8_t key[LINK_KEY_MAX];
    CLEANUP(buffer_free) struct buffer value = {0};
    link_value_write(geometry, link, &value);
    entries->failed |= value.failed;
    entries_add(entries, (struct rbst_bytes){key, link_key_encode(link, key)},
                buffer_bytes(&value));
}

static int save_block(void *context, struct rbst_bytes block, struct rbst_bytes least,
                      uint8_t *name)
{
    (void)least;
    const struct destination *to = context;
    struct ref ref;
    TRY(store_put(to->source->store, to->kind, block.data, block.size, &ref));
    ref_encode(&ref, name);
    return 0;
}

/* The library asks for these two, but a tree that is built anew has no old blocks. */
static int load_no_block(void *context, const uint8_t *name, struct rbst_bytes *block, void **loan)
{
    (void)context, (void)name, (void)block, (void)loan;
    return -EBADMSG;
}

static void unload_no_block(void *context, void *loan)
{
    (void)context, (void)loan;
}

/* A failed build is never committed. */
static void keep_block(void *context, const uint8_t *name)
{
    (void)context, (void)name;
}

static uint64_t key_priority(void *context, struct rbst_bytes key)
{
    const struct destination *to = context;
    return crypto_priority(to->source->medium->keys, key.data, key.size);
}

static int compare_entries(const void *a, const void *b)
{
    return rbst_compare(((const struct rbst_entry *)a)->key, ((const struct rbst_entry *)b)->key);
}

int tree_build(struct source *source, enum object_kind kind, const struct buffer *entries,
               struct rbst_tree *tree)
{
    TRY(write_end(entries));
    CLEANUP(buffer_free) struct buffer list = {0};
    for (struct reader reader = {entries->data, entries->size}; reader.left;) {
        struct rbst_entry entry;
        entry.key.size = read_varint(&reader, SIZE_MAX);
        entry.value.size = read_varint(&reader, SIZE_MAX);
        entry.key.data = read_bytes(&reader, entry.key.size);
        entry.value.data = read_bytes(&reader, entry.value.size);
        write_bytes(&list, &entry, sizeof entry);
    }
    TRY(write_end(&list));
    struct rbst_entry *sorted = (struct rbst_entry *)list.data;
    size_t count = list.size / sizeof *sorted;
    if (count)
        qsort(sorted, count, sizeof *sorted, compare_entries);
    size_t distinct = 0;
    for (size_t i = 0; i < count; i++) {
        if (i == 0 || compare_entries(&sorted[distinct - 1], &sorted[i]) != 0)
            sorted[distinct++] = sorted[i];
    }

    static const struct rbst_store callbacks = {load_no_block, unload_no_block, save_block,
                                                keep_block, key_priority};
    struct rbst shape = {
        .alpha = source->geometry->alpha,
        .rho = source->geometry->rho,
        .ref_size = REF_SIZE,
        .store = &callbacks,
        .context = &(struct destination){source, kind},
    };
    return rbst_build(&shape, tree, sorted, distinct);
}

static int slot_store(struct source *source, enum object_kind kind, struct rbst_bytes bytes,
                      uint64_t load, struct slot *slot)
{
    *slot = (struct slot){.load = load};
    return load ? store_put(source->store, kind, bytes.data, bytes.size, &slot->ref) : 0;
}

static int reshape(struct bodies *bodies, struct slot *slot, unsigned height, uint64_t size)
{
    struct source *source = bodies->source;
    int state = bodies_check_slot(bodies, slot, height, size);
    if (state <= BODY_SOUND)
        return state;
    TRY(source_charge(source, &slot->ref));
    if (height == 0) {
        struct rbst_bytes chunk;
        TRY(source_read(source, &slot->ref, OBJECT_DATA, &chunk));
        chunk.size = bytes_trim(chunk.data, min_u64(chunk.size, size));
        return slot_store(source, OBJECT_DATA, chunk, divide_up(chunk.size, PAGE_BYTES), slot);
    }

    struct slot slots[INDEX_SLOTS_MAX];
    TRY(index_read(source, &slot->ref, slots));
    uint64_t span = slot_span(source->geometry, height - 1) * source->geometry->chunk_size;
    uint64_t load = 0;
    for (size_t i = 0; i < source->geometry->index_slots; i++) {
        TRY(reshape(bodies, &slots[i], height - 1, min_u64(size, span)));
        size -= min_u64(size, span);
        load += slots[i].load;
    }
    CLEANUP(buffer_free) struct buffer index = {0};
    index_write(source->geometry, slots, &index);
    TRY(write_end(&index));
    return slot_store(source, OBJECT_INDEX, buffer_bytes(&index), load, slot);
}

int body_reshape(struct bodies *bodies, struct body *body)
{
    return reshape(bodies, &body->top, body_height(bodies->source->geometry, body->size),
                   body->size);
}
