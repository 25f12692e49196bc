#include "fs/transfer/archive/spool.h"

#include "fs/transfer/replace/scratch.h"
#include "fs/transfer/replace/wipe.h"
#include "fs/util/hash.h"

#include <errno.h>
#include <string.h>

struct spooled {
    struct hash_link link;
    uint8_t tag[CRYPTO_TAG_SIZE];
    uint64_t offset;
    uint32_t size;
};

struct spool {
    const char *directory;
    int fd;
    struct seal seal;
    struct hash_table pieces;
    uint64_t size;
    uint64_t limit;
    uint8_t buffer[];
};

static uint64_t hash_piece(const struct hash_link *link)
{
    return load_uint(CONTAINER_OF(link, struct spooled, link)->tag, sizeof(uint64_t));
}

static void free_piece(struct hash_link *link)
{
    free(CONTAINER_OF(link, struct spooled, link));
}

void spool_free(struct spool *spool)
{
    close_at(&spool->fd);
    keys_free(spool->seal.keys);
    hash_free(&spool->pieces, free_piece);
    free(spool);
}

int spool_new(const char *directory, size_t piece_max, uint64_t limit, struct spool **spool)
{
    CLEANUP(spool_free_at) struct spool *made = malloc(sizeof *made + piece_max);
    if (!made)
        return -ENOMEM;
    *made = (struct spool){
        .directory = directory, .fd = -1, .seal.purpose = SEAL_OBJECT, .limit = limit};
    TRY(keys_throwaway(&made->seal.keys));
    TRY(hash_init(&made->pieces, hash_piece));
    *spool = TAKE(made);
    return 0;
}

int spool_put(struct spool *spool, const uint8_t *data, size_t size, const struct spooled **piece)
{
    *piece = NULL;
    if (!size)
        return 0;
    struct spooled fresh = {.offset = spool->size, .size = (uint32_t)size};
    crypto_seal(&spool->seal, data, size, spool->buffer, size, fresh.tag);
    struct hash_link *link = hash_chain(&spool->pieces, hash_piece(&fresh.link));
    for (; link; link = link->next) {
        *piece = CONTAINER_OF(link, struct spooled, link);
        if (memcmp((*piece)->tag, fresh.tag, sizeof fresh.tag) == 0)
            return 0;
    }

    if (size > spool->limit - spool->size)
        return -EOVERFLOW;
    if (spool->fd < 0)
        TRY(spool->fd = scratch_open(spool->directory));
    TRY(scratch_write(spool->fd, spool->buffer, size, spool->size));
    struct spooled *kept = malloc(sizeof *kept);
    if (!kept)
        return -ENOMEM;
    *kept = fresh;
    hash_insert(&spool->pieces, &kept->link);
    spool->size += size;
    *piece = kept;
    return 0;
}

ssize_t spool_get(struct spool *spool, const struct spooled *piece, const uint8_t **data)
{
    *data = spool->buffer;
    if (!piece)
        return 0;
    TRY(scratch_read(spool->fd, spool->buffer, piece->size, piece->offset));
    /* Not -EBADMSG, which would blame the image. */
    if (crypto_unseal(&spool->seal, piece->tag, spool->buffer, piece->size, spool->buffer) < 0)
        return -EIO;
    return piece->size;
}

/* The units from `first` up to `end`, which all hold one piece. */
struct equal_units {
    uint64_t first;
    uint64_t end;
    const struct spooled *piece;
};

static struct equal_units *runs_end(const struct spooled_stream *stream)
{
    return stream->runs.size ? (void *)(stream->runs.data + stream->runs.size) : NULL;
}

int spooled_stream_put(struct spooled_stream *stream, uint64_t index, const uint8_t *data,
                       size_t size)
{
    const struct spooled *piece;
    TRY(spool_put(stream->spool, data, bytes_trim(data, size), &piece));
    struct equal_units *end = runs_end(stream);
    if (end && end[-1].end == index && end[-1].piece == piece)
        end[-1].end++;
    else if (piece)
        write_bytes(&stream->runs, &(struct equal_units){index, index + 1, piece}, sizeof *end);
    return write_end(&stream->runs);
}

/* The run that holds a unit, or else the first after it, or else runs_end. */
static const struct equal_units *find_run(const struct spooled_stream *stream, uint64_t index)
{
    const struct equal_units *low = (const void *)stream->runs.data;
    for (const struct equal_units *high = runs_end(stream); low != high;) {
        const struct equal_units *middle = low + (high - low) / 2;
        if (middle->end <= index)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

ssize_t spooled_stream_read(const struct spooled_stream *stream, uint8_t *data, size_t size,
                            uint64_t offset)
{
    uint64_t index = offset / stream->unit;
    size_t skip = offset % stream->unit;
    const struct equal_units *run = find_run(stream, index);
    const uint8_t *bytes;
    bool is_hole = run == runs_end(stream) || run->first > index;
    ssize_t held = spool_get(stream->spool, is_hole ? NULL : run->piece, &bytes);
    TRY(held);
    size = min_u64(size, stream->unit - skip);
    size_t copied = min_u64(size, (size_t)held - min_u64(held, skip));
    memcpy(data, bytes + skip, copied);
    memset(data + copied, 0, size - copied);
    return (ssize_t)size;
}

int64_t spooled_stream_seek(const struct spooled_stream *stream, uint64_t offset, int whence)
{
    uint64_t index = offset / stream->unit;
    const struct equal_units *run = find_run(stream, index);
    if (whence == SEEK_DATA)
        return run == runs_end(stream) ? -ENXIO
                                       : (int64_t)max_u64(offset, run->first * stream->unit);
    for (; run != runs_end(stream) && run->first <= index; run++)
        index = run->end;
    return (int64_t)max_u64(offset, index * stream->unit);
}

void spooled_stream_free(struct spooled_stream *stream)
{
    buffer_free(&stream->runs);
}
