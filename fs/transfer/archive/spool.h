/*
 * Holds an archive's data between its arrival and its use, in a scratch file. Each piece is sealed
 * under a key that nothing records, and equal pieces are held once, as in a volume.
 */
#ifndef FS_TRANSFER_ARCHIVE_SPOOL_H
#define FS_TRANSFER_ARCHIVE_SPOOL_H

#include "fs/util/bytes.h"
#include "fs/util/cleanup.h"
#include "fs/util/report.h"
#include "fs/util/vector.h"

#include <sys/types.h>

struct spool;
struct spooled;

/* It takes pieces of up to `piece_max` bytes, and `limit` bytes in all. Borrows `directory`, and
 * makes its file there with the first piece. Borrows `cause` too, for as long as pieces are put. */
int spool_new(const char *directory, size_t piece_max, uint64_t limit, struct cause *cause,
              struct spool **spool);
void spool_free(struct spool *spool);
DEFINE_CLEANUP(struct spool, spool_free)

/* Yields NULL for no bytes. A piece lasts as long as the spool. -ERR_OVERFULL beyond the limit. */
int spool_put(struct spool *spool, const uint8_t *data, size_t size, const struct spooled **piece);
/* Returns the size of a piece, and lends its bytes until the next call. */
ssize_t spool_get(struct spool *spool, const struct spooled *piece, const uint8_t **data);

/* The units from `first` up to `end`, which all hold one piece. */
struct spooled_run {
    uint64_t first;
    uint64_t end;
    const struct spooled *piece;
};

/* A stream of bytes, kept as pieces of `unit` bytes. Set the first two fields, and leave the rest
 * zero. What was never put is a hole. */
struct spooled_stream {
    struct spool *spool;
    uint32_t unit;
    VECTOR(struct spooled_run) runs; /* private */
};

/* Sets the start of unit number `index`, which is beyond all that were put before. */
int spooled_stream_put(struct spooled_stream *stream, uint64_t index, const uint8_t *data,
                       size_t size);
/* Reads up to the end of the unit that `offset` is in, and returns how much that was. */
ssize_t spooled_stream_read(const struct spooled_stream *stream, uint8_t *data, size_t size,
                            uint64_t offset);
/* As lseek with SEEK_DATA or SEEK_HOLE, in a stream that never ends. */
int64_t spooled_stream_seek(const struct spooled_stream *stream, uint64_t offset, int whence);
void spooled_stream_free(struct spooled_stream *stream);

#endif
