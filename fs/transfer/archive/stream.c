#include "fs/transfer/archive/stream.h"

#include "fs/transfer/tree/host.h"

#include <string.h>

struct fd_stream {
    struct stream stream;
    int fd;
};

static ssize_t fill_from_fd(struct stream *stream, uint8_t *data, size_t size)
{
    ssize_t got = TEMP_FAILURE_RETRY(read(((struct fd_stream *)stream)->fd, data, size));
    return got < 0 ? host_error() : got;
}

int stream_from_fd(int fd, struct cause *cause, struct stream **stream)
{
    struct fd_stream *made = calloc(1, sizeof *made);
    if (!made)
        return -ENOMEM;
    made->stream.fill = fill_from_fd;
    made->stream.cause = cause;
    made->fd = fd;
    *stream = &made->stream;
    return 0;
}

void stream_free(struct stream *stream)
{
    if (stream->close)
        stream->close(stream);
    stream_free_at(&stream->below);
    free(stream);
}

ssize_t stream_peek(struct stream *stream, size_t least, const uint8_t **data)
{
    while (stream->end - stream->start < least && !stream->has_ended) {
        stream->end -= stream->start;
        memmove(stream->buffer, stream->buffer + stream->start, stream->end);
        stream->start = 0;
        ssize_t got =
            stream->fill(stream, stream->buffer + stream->end, STREAM_BUFFER_BYTES - stream->end);
        TRY(got);
        stream->end += got;
        stream->has_ended = !got;
    }
    *data = stream->buffer + stream->start;
    return (ssize_t)(stream->end - stream->start);
}

void stream_advance(struct stream *stream, size_t size)
{
    stream->start += size;
    stream->position += size;
}

ssize_t stream_take(struct stream *stream, uint64_t most, const uint8_t **data)
{
    ssize_t size = stream_peek(stream, 1, data);
    TRY(size);
    size = (ssize_t)min_u64(size, most);
    stream_advance(stream, size);
    return size;
}

ssize_t stream_require(struct stream *stream, uint64_t most, const uint8_t **data)
{
    ssize_t size = stream_take(stream, most, data);
    if (size)
        return size;
    cause_set(stream->cause, 0, "the archive is cut short");
    return -EINVAL;
}

int stream_consume(struct stream *stream, uint64_t size, struct buffer *out)
{
    while (size) {
        const uint8_t *data;
        ssize_t got = stream_require(stream, size, &data);
        TRY(got);
        if (out)
            write_bytes(out, data, got);
        size -= got;
    }
    return out ? write_end(out) : 0;
}
