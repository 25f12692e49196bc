#include "fs/volume/state.h"

#include <errno.h>
#include <string.h>

static int descend(struct volume *volume, struct cell *cell, unsigned height, size_t position)
{
    if (cell->branch) {
        *cell = cell->branch[position];
        return 0;
    }
    CLEANUP(cached_release_at) struct cached *index = NULL;
    TRY(call_get(volume, &cell->slot.ref, &index));
    TRY(index_slot(&volume->geometry, cached_bytes(index), position, &cell->slot));
    return slot_fits(&volume->geometry, &cell->slot, height - 1) ? 0 : -ERR_DAMAGED;
}

int content_find(struct volume *volume, const struct content *content, uint64_t index,
                 struct found *found)
{
    const struct geometry *geometry = &volume->geometry;
    unsigned height = body_height(geometry, content->size);
    uint64_t span = slot_span(geometry, height);
    found->cell = content->top;
    for (; height && !cell_is_hole(&found->cell); height--) {
        span /= geometry->index_slots;
        TRY(descend(volume, &found->cell, height, index / span % geometry->index_slots));
    }
    found->end = index - index % span + span;
    return 0;
}

/* Reads within one chunk. */
static int read_piece(struct volume *volume, const struct content *content, uint8_t *data,
                      size_t size, uint64_t offset, bool kept)
{
    struct found found;
    TRY(content_find(volume, content, offset / volume->geometry.chunk_size, &found));
    CLEANUP(cached_release_at) struct cached *object = NULL;
    struct rbst_bytes bytes = {0};
    if (found.cell.chunk) {
        TRY(partial_complete(volume, found.cell.chunk));
        bytes = (struct rbst_bytes){found.cell.chunk->data, found.cell.chunk->length};
    } else if (!cell_is_hole(&found.cell)) {
        TRY(call_get(volume, &found.cell.slot.ref, &object));
        bytes = cached_bytes(object);
    }
    size_t start = offset % volume->geometry.chunk_size;
    size_t stored = start < bytes.size ? min_u64(size, bytes.size - start) : 0;
    if (stored)
        memcpy(data, bytes.data + start, stored);
    memset(data + stored, 0, size - stored);
    bool whole =
        start == 0 && (size == volume->geometry.chunk_size || offset + size == content->size);
    if (object && kept && whole)
        cache_evict(volume->cache, &found.cell.slot.ref);
    return 0;
}

int content_read(struct volume *volume, const struct content *content, uint8_t *data, size_t size,
                 uint64_t offset, bool kept)
{
    uint32_t chunk_size = volume->geometry.chunk_size;
    for (size_t done = 0; done < size;) {
        size_t piece = min_u64(size - done, chunk_size - (offset + done) % chunk_size);
        TRY(read_piece(volume, content, data + done, piece, offset + done, kept));
        done += piece;
    }
    return 0;
}

int content_seek(struct volume *volume, const struct content *content, uint64_t *offset,
                 uint64_t end, bool data)
{
    uint32_t chunk_size = volume->geometry.chunk_size;
    while (*offset < min_u64(end, content->size)) {
        struct found found;
        TRY(content_find(volume, content, *offset / chunk_size, &found));
        if (cell_is_hole(&found.cell) != data)
            return 1;
        *offset = min_u64(found.end, divide_up(content->size, chunk_size)) * chunk_size;
    }
    *offset = min_u64(*offset, content->size);
    return 0;
}

/* `first` and `end` are counted from the start of this cell. */
static int64_t load_between(struct volume *volume, const struct cell *cell, unsigned height,
                            uint64_t first, uint64_t end)
{
    bool whole = first == 0 && end >= slot_span(&volume->geometry, height);
    if (cell_is_hole(cell) || (whole && (height == 0 || !cell->branch)))
        return (int64_t)cell->slot.load;
    if (height == 0)
        return 0;
    int64_t sum = 0;
    uint64_t span = slot_span(&volume->geometry, height - 1);
    for (uint64_t i = first / span; i < volume->geometry.index_slots && i * span < end; i++) {
        struct cell below = *cell;
        TRY(descend(volume, &below, height, i));
        int64_t load = load_between(volume, &below, height - 1, first - min_u64(first, i * span),
                                    end - i * span);
        TRY(load);
        sum += load;
    }
    return sum;
}

int64_t content_load_between(struct volume *volume, const struct content *content, uint64_t first,
                             uint64_t end)
{
    return load_between(volume, &content->top, body_height(&volume->geometry, content->size), first,
                        end);
}
