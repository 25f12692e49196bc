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
    struct cause *cause;
    int fd;
    struct seal seal;
    struct hash_table pieces;
    uint64_t size;
    uint64_t limit;
    const struct spooled *held; /* the piece that is in the buffer, or NULL */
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

int spool_new(const char *directory, size_t piece_max, uint64_t limit, struct cause *cause,
              struct spool **spool)
{
    CLEANUP(spool_free_at) struct spool *made = malloc(sizeof *made + piece_max);
    if (!made)
        return -ENOMEM;
    *made = (struct spool){.directory = directory,
                           .cause = cause,
                           .fd = -1,
                           .seal.purpose = SEAL_OBJECT,
                           .limit = limit};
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
    spool->held = NULL;
    crypto_seal(&spool->seal, data, size, spool->buffer, size, fresh.tag);
    struct hash_link *link = hash_chain(&spool->pieces, hash_piece(&fresh.link));
    for (; link; link = link->next) {
        *piece = CONTAINER_OF(link, struct spooled, link);
        if (memcmp((*piece)->tag, fresh.tag, sizeof fresh.tag) == 0)
            return 0;
    }

    if (size > spool->limit - spool->size)
        return -ERR_OVERFULL;
    if (spool->fd < 0)
        spool->fd = scratch_open(spool->directory);
    int error =
        spool->fd < 0 ? spool->fd : scratch_write(spool->fd, spool->buffer, size, spool->size);
    if (error < 0)
        return cause_set(spool->cause, error, "cannot hold it in %s: %s", spool->directory,
                         error_text(error));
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
    if (!piece || piece == spool->held)
        return piece ? piece->size : 0;
    spool->held = NULL;
    TRY(scratch_read(spool->fd, spool->buffer, piece->size, piece->offset));
    /* Not -ERR_DAMAGED, which would blame the image. */
    if (crypto_unseal(&spool->seal, piece->tag, spool->buffer, piece->size, spool->buffer) < 0)
        return -EIO;
    spool->held = piece;
    return piece->size;
}

int spooled_stream_put(struct spooled_stream *stream, uint64_t index, const uint8_t *data,
                       size_t size)
{
    const struct spooled *piece;
    TRY(spool_put(stream->spool, data, bytes_trim(data, size), &piece));
    if (!piece)
        return 0;
    struct spooled_run *last =
        stream->runs.count ? &stream->runs.items[stream->runs.count - 1] : NULL;
    if (!last || last->end != index || last->piece != piece)
        return vector_push(&stream->runs, (struct spooled_run){index, index + 1, piece});
    last->end++;
    return 0;
}

/* The number of the run that holds a unit, or else of the first after it, or else their count. */
static size_t find_run(const struct spooled_stream *stream, uint64_t index)
{
    size_t low = 0;
    for (size_t high = stream->runs.count; low != high;) {
        size_t middle = low + (high - low) / 2;
        if (stream->runs.items[middle].end <= index)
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
    size_t run = find_run(stream, index);
    const uint8_t *bytes;
    bool is_hole = run == stream->runs.count || stream->runs.items[run].first > index;
    ssize_t held = spool_get(stream->spool, is_hole ? NULL : stream->runs.items[run].piece, &bytes);
    TRY(held);
    size = min_u64(size, stream->unit - skip);
    size_t copied = min_u64(size, (size_t)held - min_u64(held, skip));
    memcpy(data, bytes + skip, copied);
    memset(data + copied, 0, size - copied);
    return (ssize_t)size;
}

int64_t spooled_stream_seek(const struct spooled_stream *stream, uint64_t offset, int whence)
{
    const struct spooled_run *runs = stream->runs.items;
    uint64_t index = offset / stream->unit;
    size_t run = find_run(stream, index);
    if (whence == SEEK_DATA)
        return run == stream->runs.count ? -ENXIO
                                         : (int64_t)max_u64(offset, runs[run].first * stream->unit);
    for (; run < stream->runs.count && runs[run].first <= index; run++)
        index = runs[run].end;
    return (int64_t)max_u64(offset, index * stream->unit);
}

void spooled_stream_free(struct spooled_stream *stream)
{
    vector_free(&stream->runs);
}
