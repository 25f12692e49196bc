/* Bytes that are read once, in order: the input, or what a decompressor makes of another stream. */
#ifndef FS_TRANSFER_ARCHIVE_STREAM_H
#define FS_TRANSFER_ARCHIVE_STREAM_H

#include "fs/util/bytes.h"
#include "fs/util/cleanup.h"
#include "fs/util/report.h"

#include <sys/types.h>

enum { STREAM_BUFFER_BYTES = 64 << 10 };

/* Each kind of stream has this as its first member, and comes from calloc. */
struct stream {
    /* Yields some more bytes, or 0 at the end. */
    ssize_t (*fill)(struct stream *stream, uint8_t *data, size_t size);
    void (*close)(struct stream *stream); /* may be NULL */
    struct stream *below;                 /* its own input, which it owns; may be NULL */
    struct cause *cause;                  /* for a failure; borrowed */
    bool checks_end;                      /* it fails if it has been cut short, or one below does */
    uint64_t position;                    /* how much has been taken */

    bool has_ended;
    size_t start;
    size_t end;
    uint8_t buffer[STREAM_BUFFER_BYTES];
};

/* Borrows the descriptor. */
int stream_from_fd(int fd, struct cause *cause, struct stream **stream);
void stream_free(struct stream *stream);
DEFINE_CLEANUP(struct stream, stream_free)

/* These three lend bytes until the next call that yields any. */

/* Returns how many bytes it shows, which is fewer than `least` only at the end. */
ssize_t stream_peek(struct stream *stream, size_t least, const uint8_t **data);
/* Takes up to `most` bytes, and returns how many. That is 0 only at the end. */
ssize_t stream_take(struct stream *stream, uint64_t most, const uint8_t **data);
/* The same where the end is a failure: the archive is cut short. */
ssize_t stream_require(struct stream *stream, uint64_t most, const uint8_t **data);

/* Takes exactly `size` bytes, and appends them to `out` unless that is NULL. */
int stream_consume(struct stream *stream, uint64_t size, struct buffer *out);
/* Takes bytes that stream_peek has shown. */
void stream_advance(struct stream *stream, size_t size);

#endif
