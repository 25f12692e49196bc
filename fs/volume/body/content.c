#include "fs/volume/body/content.h"

#include "fs/volume/state.h"

#include <assert.h>
#include <errno.h>
#include <string.h>

static unsigned height_of(const struct volume *volume, const struct content *content)
{
    return body_height(&volume->geometry, content->size);
}

static struct cell *branch_new(struct volume *volume)
{
    assert(volume->geometry.index_slots > 0);
    struct cell *branch = calloc(volume->geometry.index_slots, sizeof *branch);
    if (branch) {
        volume->branches.count++;
        volume->branches.bytes += volume->geometry.index_slots * sizeof *branch;
    }
    return branch;
}

static void branch_free(struct volume *volume, struct cell *branch)
{
    volume->branches.count--;
    volume->branches.bytes -= volume->geometry.index_slots * sizeof *branch;
    free(branch);
}

/* Replaces an index or a hole by a branch, which takes over the counts of the index's slots. */
static int branch_open(struct volume *volume, struct cell *cell, unsigned height)
{
    if (cell->branch)
        return 0;
    const struct geometry *geometry = &volume->geometry;
    struct slot slots[INDEX_SLOTS_MAX] = {0};
    if (!cell_is_hole(cell)) {
        CLEANUP(cached_release_at) struct cached *index = NULL;
        TRY(call_get(volume, &cell->slot.ref, &index));
        TRY(index_parse(geometry, cached_bytes(index), slots));
    }
    for (size_t i = 0; i < geometry->index_slots; i++) {
        if (!slot_fits(geometry, &slots[i], height - 1))
            return -ERR_DAMAGED;
    }
    struct cell *branch = branch_new(volume);
    if (!branch)
        return -ENOMEM;
    for (size_t i = 0; i < geometry->index_slots; i++)
        branch[i].slot = slots[i];
    release_object(volume, &cell->slot.ref);
    *cell = (struct cell){.branch = branch};
    return 0;
}

/* Opens the branches down to a chunk that lies within the size. */
static int cell_open(struct volume *volume, struct content *content, uint64_t index,
                     struct cell **out)
{
    struct cell *cell = &content->top;
    for (unsigned height = height_of(volume, content); height; height--) {
        TRY(branch_open(volume, cell, height));
        uint64_t span = slot_span(&volume->geometry, height - 1);
        cell = &cell->branch[index / span];
        index %= span;
    }
    *out = cell;
    return 0;
}

static void cell_move(struct cell *to, struct cell *from, unsigned height)
{
    *to = *from;
    *from = (struct cell){0};
    if (height == 0 && to->chunk)
        to->chunk->cell = to;
}

/* Leaves a hole. The stored objects keep their counts unless `release`. */
static void cell_empty(struct volume *volume, struct content *content, struct cell *cell,
                       unsigned height, bool release)
{
    if (height == 0 && cell->chunk) {
        chunk_free(volume, cell->chunk);
    } else if (cell->branch) {
        for (size_t i = 0; i < volume->geometry.index_slots; i++)
            cell_empty(volume, content, &cell->branch[i], height - 1, release);
        branch_free(volume, cell->branch);
    } else if (release) {
        content->load -= cell->slot.load;
        release_subtree(volume, &cell->slot.ref);
    }
    *cell = (struct cell){0};
}

/* Makes holes of the chunks from `first` up to `end`, counted from the start of this cell. */
static int cell_clear(struct volume *volume, struct content *content, struct cell *cell,
                      unsigned height, uint64_t first, uint64_t end)
{
    if (cell_is_hole(cell))
        return 0;
    if (first == 0 && end >= slot_span(&volume->geometry, height)) {
        cell_empty(volume, content, cell, height, true);
        return 0;
    }
    if (height == 0)
        return 0;
    TRY(branch_open(volume, cell, height));
    uint64_t span = slot_span(&volume->geometry, height - 1);
    for (uint64_t i = first / span; i < volume->geometry.index_slots && i * span < end; i++)
        TRY(cell_clear(volume, content, &cell->branch[i], height - 1,
                       first - min_u64(first, i * span), end - i * span));
    return 0;
}

static int cell_flush(struct volume *volume, struct cell *cell, unsigned height)
{
    if (!cell->branch)
        return 0;
    if (height == 0)
        return chunk_seal(volume, cell->chunk);

    struct slot slots[INDEX_SLOTS_MAX];
    struct slot slot = {0};
    for (size_t i = 0; i < volume->geometry.index_slots; i++) {
        TRY(cell_flush(volume, &cell->branch[i], height - 1));
        slots[i] = cell->branch[i].slot;
        slot.load += slots[i].load;
    }
    CLEANUP(buffer_free) struct buffer index = {0};
    index_write(&volume->geometry, slots, &index);
    TRY(write_end(&index));
    if (index.size) {
        TRY(store_put(volume->store, OBJECT_INDEX, index.data, index.size, &slot.ref));
        cache_insert(volume->cache, &slot.ref, index.data);
    }
    branch_free(volume, cell->branch);
    *cell = (struct cell){.slot = slot};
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
    cell_empty(volume, content, &content->top, height_of(volume, content), false);
}

/* The pages that a content has, less all that are not committed. What a deletion takes from this
 * figure is what will come free only with a commit. */
static int64_t committed_load(struct volume *volume, const struct content *content)
{
    struct store_state state;
    store_state(volume->store, &state);
    return (int64_t)(content->load - state.open_pages - volume->chunks.pages);
}

/* cell_clear for a whole content, which also tells statfs what is coming free. */
static int clear(struct volume *volume, struct content *content, uint64_t first, uint64_t end)
{
    bool is_stored = content->size > volume->geometry.inline_max;
    int64_t before = is_stored ? committed_load(volume, content) : 0;
    int result = cell_clear(volume, content, &content->top, height_of(volume, content), first, end);
    int64_t after = is_stored ? committed_load(volume, content) : 0;
    if (after < before)
        release_note_pages(volume, (uint64_t)(before - after));
    return result;
}

void content_discard(struct volume *volume, struct content *content)
{
    clear(volume, content, 0, UINT64_MAX); /* reads nothing, and so cannot fail */
    *content = (struct content){0};
}

int content_flush(struct volume *volume, struct content *content, struct body *body)
{
    *body = (struct body){.size = content->size};
    if (content->size > volume->geometry.inline_max) {
        TRY(cell_flush(volume, &content->top, height_of(volume, content)));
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
        struct cell *branch = content->top.branch;
        cell_move(&content->top, &branch[0], height - 1);
        struct cell rest = {.branch = branch};
        cell_empty(volume, content, &rest, height, true);
    }
    content->size = size;
}

static int grow(struct volume *volume, struct content *content, uint64_t size)
{
    /* An inline body that outgrows its entry is about to need a page. */
    if (content->size <= volume->geometry.inline_max && content->top.chunk)
        TRY(chunk_edit(volume, content, &content->top, 0, 0));

    unsigned height = height_of(volume, content);
    for (; height < body_height(&volume->geometry, size) && !cell_is_hole(&content->top);
         height++) {
        struct cell *branch = branch_new(volume);
        if (!branch) {
            lower(volume, content, height, content->size);
            return -ENOMEM;
        }
        cell_move(&branch[0], &content->top, height);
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
    struct cell *cell;
    TRY(cell_open(volume, content, last, &cell));
    if (kept < chunk_size && !cell_is_hole(cell)) {
        TRY(chunk_edit(volume, content, cell, 0, 0));
        chunk_cut(cell->chunk, kept);
    }
    unsigned height = height_of(volume, content);
    TRY(clear(volume, content, last + 1, UINT64_MAX));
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
    struct cell *cell;
    TRY(cell_open(volume, content, offset / volume->geometry.chunk_size, &cell));
    int is_partial = partial_begin(volume, content, cell, start, start + size);
    TRY(is_partial ? is_partial
                   : chunk_edit(volume, content, cell, start + size, start ? 0 : size));
    memcpy(cell->chunk->data + start, data, size);
    return 0;
}

/* Reads all that a write needs, so that it does not stop half way. */
static int prepare_write(struct volume *volume, struct content *content, uint64_t offset,
                         uint64_t end)
{
    uint32_t chunk_size = volume->geometry.chunk_size;
    for (uint64_t at = offset - offset % chunk_size; at < min_u64(end, content->size);
         at += chunk_size) {
        struct cell *cell;
        TRY(cell_open(volume, content, at / chunk_size, &cell));
        uint32_t length = cell->chunk ? cell->chunk->length : cell->slot.ref.length;
        if (length && (at < offset || at + length > end))
            TRY(chunk_edit(volume, content, cell, 0, 0));
    }
    return 0;
}

ssize_t content_write(struct volume *volume, struct content *content, const uint8_t *data,
                      size_t size, uint64_t offset)
{
    uint32_t chunk_size = volume->geometry.chunk_size;
    uint64_t old_size = content->size;
    if (offset % chunk_size + size > chunk_size)
        TRY(prepare_write(volume, content, offset, offset + size));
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

/* Opens the way to the chunk that has this byte. If the chunk is to be zeroed in part, yields it.
 */
static int open_edge(struct volume *volume, struct content *content, uint64_t offset, bool in_part,
                     struct chunk **chunk)
{
    struct cell *cell;
    TRY(cell_open(volume, content, offset / volume->geometry.chunk_size, &cell));
    if (in_part && !cell_is_hole(cell))
        TRY(chunk_edit(volume, content, cell, 0, 0));
    *chunk = in_part ? cell->chunk : NULL;
    return 0;
}

/* Accepts NULL. */
static void zero_part(struct chunk *chunk, uint64_t start, uint64_t end)
{
    if (chunk && start < chunk->length)
        memset(chunk->data + start, 0, min_u64(end, chunk->length) - start);
}

int content_zero(struct volume *volume, struct content *content, uint64_t offset, uint64_t end)
{
    uint32_t chunk_size = volume->geometry.chunk_size;
    end = min_u64(end, content->size);
    if (offset >= end)
        return 0;
    /* Opening the way to both ends is all that can fail, so it comes first. */
    struct chunk *head;
    struct chunk *tail;
    TRY(open_edge(volume, content, offset, offset % chunk_size, &head));
    TRY(open_edge(volume, content, end - 1, end % chunk_size, &tail));
    uint64_t first = divide_up(offset, chunk_size);
    uint64_t last = end / chunk_size;
    if (first > last) {
        zero_part(tail, offset % chunk_size, end % chunk_size);
        return 0;
    }
    zero_part(head, offset % chunk_size, chunk_size);
    zero_part(tail, 0, end % chunk_size);
    return first < last ? clear(volume, content, first, last) : 0;
}

int content_share(struct volume *volume, struct content *to, uint64_t to_index,
                  const struct content *from, uint64_t from_index)
{
    struct found source;
    TRY(content_find(volume, from, from_index, &source));
    if (source.cell.chunk) {
        TRY(chunk_seal(volume, source.cell.chunk));
        TRY(content_find(volume, from, from_index, &source));
    }
    uint64_t old_size = to->size;
    TRY(grow(volume, to, max_u64(old_size, (to_index + 1) * volume->geometry.chunk_size)));
    struct cell *cell;
    int result = cell_open(volume, to, to_index, &cell);
    if (result == 0 && !cell_is_hole(&source.cell))
        result = store_adjust(volume->store, &source.cell.slot.ref, 1);
    if (result < 0) {
        lower(volume, to, height_of(volume, to), old_size);
        return result;
    }
    cell_empty(volume, to, cell, 0, true);
    cell->slot = source.cell.slot;
    to->load += cell->slot.load;
    return 0;
}

static void cell_adopt(struct volume *volume, struct content *content, struct cell *cell,
                       unsigned height)
{
    if (height == 0 && cell->chunk)
        cell->chunk->content = content;
    for (size_t i = 0; height && cell->branch && i < volume->geometry.index_slots; i++)
        cell_adopt(volume, content, &cell->branch[i], height - 1);
}

void content_replace(struct volume *volume, struct content *content, struct content *with)
{
    content_discard(volume, content);
    *content = *with;
    unsigned height = height_of(volume, content);
    cell_move(&content->top, &with->top, height);
    cell_adopt(volume, content, &content->top, height);
    *with = (struct content){0};
}
