#include "fs/repair/builder.h"

#include "fs/reader/parts.h"
#include "fs/util/cleanup.h"
#include "fs/util/vector.h"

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
    return -ERR_DAMAGED;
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
    AUTO_VECTOR VECTOR(struct rbst_entry) list = {0};
    for (struct reader reader = {entries->data, entries->size}; reader.left;) {
        struct rbst_entry entry;
        entry.key.size = read_varint(&reader, SIZE_MAX);
        entry.value.size = read_varint(&reader, SIZE_MAX);
        entry.key.data = read_bytes(&reader, entry.key.size);
        entry.value.data = read_bytes(&reader, entry.value.size);
        TRY(vector_push(&list, entry));
    }
    vector_sort(&list, compare_entries);
    struct rbst_entry *sorted = list.items;
    size_t distinct = 0;
    for (size_t i = 0; i < list.count; i++) {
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

struct mending {
    struct bodies *bodies;
    zeros_visit *visit;
    void *context;
    uint64_t lost_start; /* the run of lost bytes that `visit` has yet to hear of */
    uint64_t lost_end;
};

static void end_lost_run(const struct mending *mending)
{
    if (mending->lost_end > mending->lost_start)
        mending->visit(mending->context, mending->lost_start,
                       mending->lost_end - mending->lost_start);
}

static int make_hole(struct mending *mending, struct slot *slot, uint64_t offset, uint64_t size)
{
    *slot = (struct slot){0};
    if (offset != mending->lost_end) {
        end_lost_run(mending);
        mending->lost_start = offset;
    }
    mending->lost_end = offset + size;
    return 0;
}

static int trim_chunk(struct source *source, struct slot *slot, uint64_t size)
{
    struct rbst_bytes chunk;
    TRY(source_charge(source, &slot->ref));
    TRY(source_read(source, &slot->ref, OBJECT_DATA, &chunk));
    chunk.size = bytes_trim(chunk.data, min_u64(chunk.size, size));
    return slot_store(source, OBJECT_DATA, chunk, divide_up(chunk.size, PAGE_BYTES), slot);
}

/* Mends the slot that has these bytes of the body. */
static int mend_slot(struct mending *mending, struct slot *slot, unsigned height, uint64_t offset,
                     uint64_t size)
{
    struct source *source = mending->bodies->source;
    int state = bodies_check_slot(mending->bodies, slot, height, size);
    if (state <= BODY_SOUND)
        return state;
    if (height == 0)
        return state == BODY_LOST ? make_hole(mending, slot, offset, size)
                                  : trim_chunk(source, slot, size);

    struct slot slots[INDEX_SLOTS_MAX];
    TRY(source_charge(source, &slot->ref));
    int error = index_read(source, &slot->ref, slots);
    if (error)
        return error == -ERR_DAMAGED && state == BODY_LOST ? make_hole(mending, slot, offset, size)
                                                           : error;
    uint64_t span = slot_span(source->geometry, height - 1) * source->geometry->chunk_size;
    uint64_t load = 0;
    for (size_t i = 0; i < source->geometry->index_slots; i++) {
        uint64_t part = min_u64(size, span);
        TRY(mend_slot(mending, &slots[i], height - 1, offset, part));
        offset += part;
        size -= part;
        load += slots[i].load;
    }
    CLEANUP(buffer_free) struct buffer index = {0};
    index_write(source->geometry, slots, &index);
    TRY(write_end(&index));
    return slot_store(source, OBJECT_INDEX, buffer_bytes(&index), load, slot);
}

int body_mend(struct bodies *bodies, struct body *body, zeros_visit *visit, void *context)
{
    struct mending mending = {bodies, visit, context};
    TRY(mend_slot(&mending, &body->top, body_height(bodies->source->geometry, body->size), 0,
                  body->size));
    end_lost_run(&mending);
    return 0;
}
