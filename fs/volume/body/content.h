/*
 * A body in memory: its stored tree of slots, in which each changed index is replaced by a branch
 * and each changed chunk by its bytes. A function that fails leaves the bytes as they were, unless
 * it says otherwise. The caller holds the volume's lock and has made room.
 */
#ifndef FS_VOLUME_BODY_CONTENT_H
#define FS_VOLUME_BODY_CONTENT_H

#include "fs/format/record.h"

#include <sys/types.h>

struct volume;

/* A slot, or what replaces it. A replaced slot has the null ref. */
struct cell {
    struct slot slot;
    union {
        struct chunk *chunk; /* at height 0 */
        struct cell *branch; /* above: index_slots cells */
    };
};

/* All zero is empty. It must not move, as its chunks point back into it. */
struct content {
    uint64_t size;
    uint64_t load; /* of all its chunks */
    struct cell top;
};

/* content.c */

/* The branches of all contents, each of which will be an index of one page. */
struct branches {
    uint64_t count;
    size_t bytes;
};

int content_init(struct volume *volume, struct content *content, const struct body *body);
/* Frees the memory; the stored objects keep their counts. */
void content_free(struct volume *volume, struct content *content);
/* Releases everything and leaves the content empty. */
void content_discard(struct volume *volume, struct content *content);
/* Discards a content, and moves another into it. */
void content_replace(struct volume *volume, struct content *content, struct content *with);
/* Stores every change. The body is valid until the next one. */
int content_flush(struct volume *volume, struct content *content, struct body *body);

int content_resize(struct volume *volume, struct content *content, uint64_t size);
/* Extends the content as needed. Returns the bytes written, or an error if there were none. It is
 * short only for want of memory. */
ssize_t content_write(struct volume *volume, struct content *content, const uint8_t *data,
                      size_t size, uint64_t offset);
/* Zeroes what there is of a range. */
int content_zero(struct volume *volume, struct content *content, uint64_t offset, uint64_t end);
/* Makes one whole chunk of `to`, which is extended as needed, the same object as one of `from`. */
int content_share(struct volume *volume, struct content *to, uint64_t to_index,
                  const struct content *from, uint64_t from_index);

/* content_read.c */

/* A chunk's cell, as found without changing anything. */
struct found {
    struct cell cell;
    uint64_t end; /* of a hole: the first chunk that may not be one */
};

int content_find(struct volume *volume, const struct content *content, uint64_t index,
                 struct found *found);
/* Reads a range that lies within the size. If the bytes are `kept` by whoever asked, as the kernel
 * keeps a file's, each chunk that is read whole leaves the cache, and its memory serves the next.
 */
int content_read(struct volume *volume, const struct content *content, uint8_t *data, size_t size,
                 uint64_t offset, bool kept);
/* Moves *offset on to the first byte that is in data, or in a hole, and returns 1. Returns 0 once
 * it has come to `end` or beyond, or to the size. */
int content_seek(struct volume *volume, const struct content *content, uint64_t *offset,
                 uint64_t end, bool data);
/* The load of the chunks from `first` up to `end`. */
int64_t content_load_between(struct volume *volume, const struct content *content, uint64_t first,
                             uint64_t end);

static inline bool cell_is_hole(const struct cell *cell)
{
    return !cell->chunk && ref_is_null(&cell->slot.ref);
}

#endif
