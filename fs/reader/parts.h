/* The indexes and chunks of a body, in the order of their offsets. */
#ifndef FS_READER_PARTS_H
#define FS_READER_PARTS_H

#include "fs/reader/source.h"

struct part {
    struct ref ref;
    unsigned height; /* 0 for a chunk */
    uint64_t offset;
};

struct parts {
    struct source *source;
    uint64_t size;
    VECTOR(struct part) stack;
};

/* An inline body has no parts. */
int parts_start(struct parts *parts, struct source *source, const struct body *body);
/* Yields no holes, and nothing that starts past the end of the body. */
bool parts_next(struct parts *parts, struct part *part);
/* Reads an index that was just yielded, so that its parts come next. */
int parts_expand(struct parts *parts, const struct part *index);
void parts_free(struct parts *parts);

/* Reads and parses an index object. */
int index_read(struct source *source, const struct ref *ref, struct slot slots[INDEX_SLOTS_MAX]);

/* Replaces `out` with all the bytes of a small body. */
int body_load(struct source *source, const struct body *body, struct buffer *out);

#endif
