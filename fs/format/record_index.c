/* Slots, and the index objects that hold them. */
#include "fs/format/record.h"

#include "fs/util/cleanup.h"

#include <errno.h>

unsigned body_height(const struct geometry *geometry, uint64_t size)
{
    unsigned height = 0;
    uint64_t chunks = divide_up(size, geometry->chunk_size);
    for (uint64_t span = 1; span < chunks; span *= geometry->index_slots)
        height++;
    return height;
}

uint64_t slot_span(const struct geometry *geometry, unsigned height)
{
    uint64_t span = 1;
    while (height--)
        span *= geometry->index_slots;
    return span;
}

bool slot_fits(const struct geometry *geometry, const struct slot *slot, unsigned height)
{
    if (ref_is_null(&slot->ref))
        return slot->load == 0;
    if (height)
        return slot->ref.kind == OBJECT_INDEX && slot->load &&
               slot->load <= BODY_BYTES_MAX / PAGE_BYTES;
    return slot->ref.kind == OBJECT_DATA && slot->ref.length <= geometry->chunk_size &&
           slot->load == divide_up(slot->ref.length, PAGE_BYTES);
}

int index_slot(const struct geometry *geometry, struct rbst_bytes bytes, size_t position,
               struct slot *slot)
{
    size_t stored = bytes.size / SLOT_SIZE;
    if (!stored || bytes.size % SLOT_SIZE || stored > geometry->index_slots)
        return -ERR_DAMAGED;
    *slot = (struct slot){0};
    if (position >= stored)
        return 0;
    struct reader reader = {bytes.data + position * SLOT_SIZE, SLOT_SIZE};
    slot->ref = read_ref(&reader);
    slot->load = read_uint(&reader, 8);
    bool trailing_hole = position == stored - 1 && ref_is_null(&slot->ref);
    if (trailing_hole || !slot_fits(geometry, slot, slot->ref.kind == OBJECT_INDEX))
        return -ERR_DAMAGED;
    return read_end(&reader);
}

int index_parse(const struct geometry *geometry, struct rbst_bytes bytes, struct slot *slots)
{
    for (size_t i = 0; i < geometry->index_slots; i++)
        TRY(index_slot(geometry, bytes, i, &slots[i]));
    return 0;
}

void index_write(const struct geometry *geometry, const struct slot *slots, struct buffer *out)
{
    size_t stored = geometry->index_slots;
    while (stored && ref_is_null(&slots[stored - 1].ref))
        stored--;
    for (size_t i = 0; i < stored; i++) {
        write_ref(out, &slots[i].ref);
        write_uint(out, slots[i].load, 8);
    }
}
