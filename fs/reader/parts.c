#include "fs/reader/parts.h"

#include "fs/util/cleanup.h"

#include <string.h>

static int push(struct parts *parts, struct part part)
{
    return ref_is_null(&part.ref) ? 0 : vector_push(&parts->stack, part);
}

int parts_start(struct parts *parts, struct source *source, const struct body *body)
{
    *parts = (struct parts){.source = source, .size = body->size};
    return push(parts, (struct part){body->top.ref, body_height(source->geometry, body->size), 0});
}

bool parts_next(struct parts *parts, struct part *part)
{
    if (!parts->stack.count)
        return false;
    *part = parts->stack.items[--parts->stack.count];
    return true;
}

int index_read(struct source *source, const struct ref *ref, struct slot slots[INDEX_SLOTS_MAX])
{
    struct rbst_bytes bytes;
    TRY(source_read(source, ref, OBJECT_INDEX, &bytes));
    return index_parse(source->geometry, bytes, slots);
}

int parts_expand(struct parts *parts, const struct part *index)
{
    const struct geometry *geometry = parts->source->geometry;
    struct slot slots[INDEX_SLOTS_MAX];
    TRY(index_read(parts->source, &index->ref, slots));
    uint64_t span = slot_span(geometry, index->height - 1) * geometry->chunk_size;
    uint64_t count = min_u64(geometry->index_slots, divide_up(parts->size - index->offset, span));
    while (count--)
        TRY(push(parts,
                 (struct part){slots[count].ref, index->height - 1, index->offset + count * span}));
    return 0;
}

void parts_free(struct parts *parts)
{
    vector_free(&parts->stack);
}

int body_load(struct source *source, const struct body *body, struct buffer *out)
{
    out->size = 0;
    if (body->size <= source->geometry->inline_max) {
        write_bytes(out, body->bytes, body->size);
        return write_end(out);
    }
    uint8_t *bytes = buffer_extend(out, body->size);
    if (!bytes)
        return write_end(out);
    memset(bytes, 0, body->size);
    CLEANUP(parts_free) struct parts parts = {0};
    TRY(parts_start(&parts, source, body));
    for (struct part part; parts_next(&parts, &part);) {
        if (part.height) {
            TRY(parts_expand(&parts, &part));
            continue;
        }
        struct rbst_bytes chunk;
        TRY(source_read(source, &part.ref, OBJECT_DATA, &chunk));
        memcpy(bytes + part.offset, chunk.data, min_u64(chunk.size, body->size - part.offset));
    }
    return 0;
}
