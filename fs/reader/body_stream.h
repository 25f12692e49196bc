/* The bytes that a body stores, in order. Whatever lies between them is zeros. */
#ifndef FS_READER_BODY_STREAM_H
#define FS_READER_BODY_STREAM_H

#include "fs/reader/parts.h"

/* It starts out zero. */
struct body_stream {
    struct parts parts;
    uint64_t offset;         /* of `bytes`, or UINT64_MAX after the last */
    struct rbst_bytes bytes; /* not yet taken; they last until the source's next read */
    size_t until_hint;       /* chunks to go before more are asked for ahead */
};

int body_stream_start(struct body_stream *stream, struct source *source, const struct body *body);
/* Reads on if `bytes` is empty. It is still empty only at the end. */
int body_stream_refill(struct body_stream *stream);
/* Takes some of `bytes`. */
const uint8_t *body_stream_take(struct body_stream *stream, size_t size);
void body_stream_free(struct body_stream *stream);

#endif
