#include "fs/reader/body_stream.h"

#include "fs/util/cleanup.h"

void body_stream_free(struct body_stream *stream)
{
    parts_free(&stream->parts);
}

/* Asks for the parts that come next, and again when half of them have been taken. */
static void hint_parts(struct body_stream *stream)
{
    const struct source *source = stream->parts.source;
    if (!source->cache || stream->until_hint--)
        return;
    const struct part *stack = stream->parts.stack.items;
    size_t left = stream->parts.stack.count;
    size_t count = min_u64(min_u64(left, INDEX_SLOTS_MAX),
                           SOURCE_DATA_AHEAD_BYTES / source->geometry->chunk_size);
    struct ref refs[INDEX_SLOTS_MAX];
    for (size_t i = 0; i < count; i++)
        refs[i] = stack[left - 1 - i].ref;
    if (count)
        cache_prefetch(source->cache, refs, count);
    stream->until_hint = count / 2;
}

int body_stream_refill(struct body_stream *stream)
{
    for (struct part part; !stream->bytes.size;) {
        stream->offset = UINT64_MAX;
        if (!parts_next(&stream->parts, &part))
            break;
        if (part.height) {
            TRY(parts_expand(&stream->parts, &part));
            stream->until_hint = 0;
            continue;
        }
        hint_parts(stream);
        TRY(source_read(stream->parts.source, &part.ref, OBJECT_DATA, &stream->bytes));
        stream->offset = part.offset;
        stream->bytes.size = min_u64(stream->bytes.size, stream->parts.size - part.offset);
    }
    return 0;
}

int body_stream_start(struct body_stream *stream, struct source *source, const struct body *body)
{
    if (body->size <= source->geometry->inline_max)
        stream->bytes = (struct rbst_bytes){body->bytes, body->size};
    return parts_start(&stream->parts, source, body);
}

const uint8_t *body_stream_take(struct body_stream *stream, size_t size)
{
    stream->offset += size;
    stream->bytes.size -= size;
    stream->bytes.data += size;
    return stream->bytes.data - size;
}
