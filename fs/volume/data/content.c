#include "fs/volume/data/content.h"

#include "fs/volume/commit/commit.h"
#include "fs/volume/data/chunk.h"

#include <assert.h>
#include <errno.h>
#include <string.h>

static unsigned height_of(const struct volume *volume, const struct content *content)
{
    return body_height(&volume->geometry, content->size);
}

static struct place *branch_new(struct volume *volume)
{
    assert(volume->geometry.index_slots > 0);
    struct place *branch = calloc(volume->geometry.index_slots, sizeof *branch);
    if (branch) {
        volume->promised_pages++;
        volume->branch_bytes += volume->geometry.index_slots * sizeof *branch;
    }
    return branch;
}

static void branch_free(struct volume *volume, struct place *branch)
{
    volume->promised_pages--;
    volume->branch_bytes -= volume->geometry.index_slots * sizeof *branch;
    free(branch);
}

/* Replaces an index or a hole by a branch, which takes over the counts of the index's slots. */
static int branch_open(struct volume *volume, struct place *place, unsigned height)
{
    if (place->branch)
        return 0;
    const struct geometry *geometry = &volume->geometry;
    struct slot slots[INDEX_SLOTS_MAX] = {0};
    if (!place_is_hole(place)) {
        CLEANUP(cached_release_at) struct cached *index = NULL;
        TRY(cache_get(volume->cache, &place->slot.ref, &index));
        TRY(index_parse(geometry, cached_bytes(index), slots));
    }
    for (size_t i = 0; i < geometry->index_slots; i++) {
        if (!slot_fits(geometry, &slots[i], height - 1))
            return -EBADMSG;
    }
    struct place *branch = branch_new(volume);
    if (!branch)
        return -ENOMEM;
    for (size_t i = 0; i < geometry->index_slots; i++)
        branch[i].slot = slots[i];
    commit_release(volume, &place->slot.ref);
    *place = (struct place){.branch = branch};
    return 0;
}

/* Opens the branches down to a chunk that lies within the size. */
static int place_open(struct volume *volume, struct content *content, uint64_t index,
                      struct place **out)
{
    struct place *place = &content->top;
    for (unsigned height = height_of(volume, content); height; height--) {
        TRY(branch_open(volume, place, height));
        uint64_t span = slot_span(&volume->geometry, height - 1);
        place = &place->branch[index / span];
        index %= span;
    }
    *out = place;
    return 0;
}

static void place_move(struct place *to, struct place *from, unsigned height)
{
    *to = *from;
    *from = (struct place){0};
    if (height == 0 && to->chunk)
        to->chunk->place = to;
}

/* Leaves a hole. The stored objects keep their counts unless `release`. */
static void place_empty(struct volume *volume, struct content *content, struct place *place,
                        unsigned height, bool release)
{
    if (height == 0 && place->chunk) {
        chunk_free(volume, place->chunk);
    } else if (place->branch) {
        for (size_t i = 0; i < volume->geometry.index_slots; i++)
            place_empty(volume, content, &place->branch[i], height - 1, release);
        branch_free(volume, place->branch);
    } else if (release) {
        content->load -= place->slot.load;
        commit_release_subtree(volume, &place->slot.ref);
    }
    *place = (struct place){0};
}

/* Makes holes of the chunks from `first` up to `end`, counted from the start of this place. */
static int place_clear(struct volume *volume, struct content *content, struct place *place,
                       unsigned height, uint64_t first, uint64_t end)
{
    if (place_is_hole(place))
        return 0;
    if (first == 0 && end >= slot_span(&volume->geometry, height)) {
        place_empty(volume, content, place, height, true);
        return 0;
    }
    if (height == 0)
        return 0;
    TRY(branch_open(volume, place, height));
    uint64_t span = slot_span(&volume->geometry, height - 1);
    for (uint64_t i = first / span; i < volume->geometry.index_slots && i * span < end; i++)
        TRY(place_clear(volume, content, &place->branch[i], height - 1,
                        first - min_u64(first, i * span), end - i * span));
    return 0;
}

static int place_flush(struct volume *volume, struct place *place, unsigned height)
{
    if (!place->branch)
        return 0;
    if (height == 0)
        return chunk_seal(volume, place->chunk);

    struct slot slots[INDEX_SLOTS_MAX];
    struct slot slot = {0};
    for (size_t i = 0; i < volume->geometry.index_slots; i++) {
        TRY(place_flush(volume, &place->branch[i], height - 1));
        slots[i] = place->branch[i].slot;
        slot.load += slots[i].load;
    }
    CLEANUP(buffer_free) struct buffer index = {0};
    index_write(&volume->geometry, slots, &index);
    TRY(write_end(&index));
    if (index.size) {
        TRY(store_put(volume->store, OBJECT_INDEX, index.data, index.size, &slot.ref));
        cache_insert(volume->cache, &slot.ref, index.data);
    }
    branch_free(volume, place->branch);
    *place = (struct place){.slot = slot};
    return 0;
}

int content_init(struct volume *volume, struct content *content, const struct body *body)
{
    *content = (struct content){.size = body->size, .load = body->top.load, .top.slot = body->top};
    if (body->size == 0 || body->size > volume->geometry.inline_max)
        return 0;
    TRY(chunk_edit(volume, content, &content->top, body->size, body->size));
    memcpy(content->top.chunk->data, body->bytes, body->size);
    chunk_settle(volume, content->top.chunk);
    return 0;
}

void content_free(struct volume *volume, struct content *content)
{
    place_empty(volume, content, &content->top, height_of(volume, content), false);
}

void content_discard(struct volume *volume, struct content *content)
{
    place_empty(volume, content, &content->top, height_of(volume, content), true);
    *content = (struct content){0};
}

int content_flush(struct volume *volume, struct content *content, struct body *body)
{
    *body = (struct body){.size = content->size};
    if (content->size > volume->geometry.inline_max) {
        TRY(place_flush(volume, &content->top, height_of(volume, content)));
        body->top = content->top.slot;
    } else if (content->size) {
        TRY(chunk_edit(volume, content, &content->top, content->size, 0));
        chunk_settle(volume, content->top.chunk);
        body->bytes = content->top.chunk->data;
    }
    return 0;
}

/* Sets a smaller size, beyond which all is holes. The branches to chunk 0 that go must be open. */
static void lower(struct volume *volume, struct content *content, unsigned height, uint64_t size)
{
    for (; height > body_height(&volume->geometry, size) && content->top.branch; height--) {
        struct place *branch = content->top.branch;
        place_move(&content->top, &branch[0], height - 1);
        struct place rest = {.branch = branch};
        place_empty(volume, content, &rest, height, true);
    }
    content->size = size;
}

static int grow(struct volume *volume, struct content *content, uint64_t size)
{
    /* An inline body that outgrows its entry is about to need a page. */
    if (content->size <= volume->geometry.inline_max && content->top.chunk)
        TRY(chunk_edit(volume, content, &content->top, 0, 0));

    unsigned height = height_of(volume, content);
    for (; height < body_height(&volume->geometry, size) && !place_is_hole(&content->top);
         height++) {
        struct place *branch = branch_new(volume);
        if (!branch) {
            lower(volume, content, height, content->size);
            return -ENOMEM;
        }
        place_move(&branch[0], &content->top, height);
        content->top.branch = branch;
    }
    content->size = size;
    return 0;
}

static int shrink(struct volume *volume, struct content *content, uint64_t size)
{
    /* Opening the way to the new last chunk is all that can fail, so it comes first. */
    uint32_t chunk_size = volume->geometry.chunk_size;
    uint64_t last = (size - 1) / chunk_size;
    uint32_t kept = (uint32_t)(size - last * chunk_size);
    struct place *place;
    TRY(place_open(volume, content, last, &place));
    if (kept < chunk_size && !place_is_hole(place)) {
        TRY(chunk_edit(volume, content, place, 0, 0));
        chunk_cut(place->chunk, kept);
    }
    unsigned height = height_of(volume, content);
    TRY(place_clear(volume, content, &content->top, height, last + 1, UINT64_MAX));
    lower(volume, content, height, size);
    return 0;
}

int content_resize(struct volume *volume, struct content *content, uint64_t size)
{
    if (size >= content->size)
        return grow(volume, content, size);
    if (size)
        return shrink(volume, content, size);
    content_discard(volume, content);
    return 0;
}

/* Writes within one chunk, and within the size. */
static int write_piece(struct volume *volume, struct content *content, const uint8_t *data,
                       uint32_t size, uint64_t offset)
{
    uint32_t start = offset % volume->geometry.chunk_size;
    struct place *place;
    TRY(place_open(volume, content, offset / volume->geometry.chunk_size, &place));
    TRY(chunk_edit(volume, content, place, start + size, start ? 0 : size));
    memcpy(place->chunk->data + start, data, size);
    return 0;
}

ssize_t content_write(struct volume *volume, struct content *content, const uint8_t *data,
                      size_t size, uint64_t offset)
{
    uint32_t chunk_size = volume->geometry.chunk_size;
    uint64_t old_size = content->size;
    if (offset + size > old_size)
        TRY(grow(volume, content, offset + size));
    for (size_t done = 0; done < size;) {
        uint32_t piece = (uint32_t)min_u64(size - done, chunk_size - (offset + done) % chunk_size);
        int result = write_piece(volume, content, data + done, piece, offset + done);
        if (result < 0) {
            lower(volume, content, height_of(volume, content),
                  done ? max_u64(old_size, offset + done) : old_size);
            return done ? (ssize_t)done : result;
        }
        done += piece;
    }
    return (ssize_t)size;
}

/* Zeroes a range within one chunk. */
static int zero_piece(struct volume *volume, struct content *content, uint64_t offset, uint64_t end)
{
    if (offset == end)
        return 0;
    uint32_t start = offset % volume->geometry.chunk_size;
    struct place *place;
    TRY(place_open(volume, content, offset / volume->geometry.chunk_size, &place));
    if (place_is_hole(place))
        return 0;
    TRY(chunk_edit(volume, content, place, 0, 0));
    struct chunk *chunk = place->chunk;
    if (start < chunk->length)
        memset(chunk->data + start, 0, min_u64(end - offset, chunk->length - start));
    return 0;
}

int content_zero(struct volume *volume, struct content *content, uint64_t offset, uint64_t end)
{
    uint32_t chunk_size = volume->geometry.chunk_size;
    end = min_u64(end, content->size);
    if (offset >= end)
        return 0;
    uint64_t first = divide_up(offset, chunk_size);
    uint64_t last = end / chunk_size;
    if (first > last)
        return zero_piece(volume, content, offset, end);
    TRY(zero_piece(volume, content, offset, first * chunk_size));
    TRY(zero_piece(volume, content, last * chunk_size, end));
    if (first == last)
        return 0;
    return place_clear(volume, content, &content->top, height_of(volume, content), first, last);
}

int content_share(struct volume *volume, struct content *to, uint64_t to_index,
                  const struct content *from, uint64_t from_index)
{
    struct found source;
    TRY(content_find(volume, from, from_index, &source));
    if (source.place.chunk) {
        TRY(chunk_seal(volume, source.place.chunk));
        TRY(content_find(volume, from, from_index, &source));
    }
    uint64_t old_size = to->size;
    TRY(grow(volume, to, max_u64(old_size, (to_index + 1) * volume->geometry.chunk_size)));
    struct place *place;
    int result = place_open(volume, to, to_index, &place);
    if (result == 0 && !place_is_hole(&source.place))
        result = store_adjust(volume->store, &source.place.slot.ref, 1);
    if (result < 0) {
        lower(volume, to, height_of(volume, to), old_size);
        return result;
    }
    place_empty(volume, to, place, 0, true);
    place->slot = source.place.slot;
    to->load += place->slot.load;
    return 0;
}

static void place_adopt(struct volume *volume, struct content *content, struct place *place,
                        unsigned height)
{
    if (height == 0 && place->chunk)
        place->chunk->content = content;
    for (size_t i = 0; height && place->branch && i < volume->geometry.index_slots; i++)
        place_adopt(volume, content, &place->branch[i], height - 1);
}

void content_replace(struct volume *volume, struct content *content, struct content *with)
{
    content_discard(volume, content);
    *content = *with;
    unsigned height = height_of(volume, content);
    place_move(&content->top, &with->top, height);
    place_adopt(volume, content, &content->top, height);
    *with = (struct content){0};
}
