/*
 * libarchive does the work, except for gzip, whose CRC it does not check, and zstd, whose long
 * windows it refuses.
 */
#include "fs/transfer/archive/decompress.h"

#include <archive.h>
#include <errno.h>
#include <string.h>
#include <zlib.h>
#include <zstd.h>

enum { HEAD_BYTES = 13, GZIP_WINDOW = MAX_WBITS + 16 };

struct decompressor {
    struct stream stream;
    const char *name;

    struct archive *archive;
    uint64_t nonzero_end; /* of all that libarchive has been given */
    int input_error;

    z_stream zlib;
    ZSTD_DCtx *zstd;
    bool inside_frame;
};

static void decompressor_close(struct stream *stream)
{
    struct decompressor *decompressor = (struct decompressor *)stream;
    archive_read_free(decompressor->archive);
    inflateEnd(&decompressor->zlib);
    ZSTD_freeDCtx(decompressor->zstd);
}

static struct decompressor *decompressor_push(struct stream **stream, const char *name)
{
    struct decompressor *made = calloc(1, sizeof *made);
    if (!made)
        return NULL;
    made->stream.close = decompressor_close;
    made->stream.below = *stream;
    made->stream.cause = (*stream)->cause;
    made->name = name;
    *stream = &made->stream;
    return made;
}

static int refuse(const struct decompressor *decompressor, const char *state, const char *text)
{
    return cause_set(decompressor->stream.cause, -EINVAL, "the archive is %s (%s: %.*s)", state,
                     decompressor->name, (int)strcspn(text, "\n"), text);
}

/* zlib and libzstd */

static int step_gzip(struct decompressor *decompressor, ZSTD_inBuffer *in, ZSTD_outBuffer *out)
{
    z_stream *zlib = &decompressor->zlib;
    zlib->next_in = (Bytef *)(uintptr_t)in->src;
    zlib->avail_in = (uInt)in->size;
    zlib->next_out = out->dst;
    zlib->avail_out = (uInt)out->size;
    int result = inflate(zlib, Z_NO_FLUSH);
    in->pos = in->size - zlib->avail_in;
    out->pos = out->size - zlib->avail_out;
    decompressor->inside_frame = result != Z_STREAM_END;
    if (result == Z_STREAM_END)
        result = inflateReset(zlib);
    if (result == Z_OK || result == Z_BUF_ERROR)
        return 0;
    return refuse(decompressor, "damaged", zlib->msg ? zlib->msg : zError(result));
}

static int step_zstd(struct decompressor *decompressor, ZSTD_inBuffer *in, ZSTD_outBuffer *out)
{
    size_t result = ZSTD_decompressStream(decompressor->zstd, out, in);
    decompressor->inside_frame = result != 0;
    return ZSTD_isError(result) ? refuse(decompressor, "damaged", ZSTD_getErrorName(result)) : 0;
}

/* Either format is a series of frames, which zeros may follow. */
static ssize_t fill_from_frames(struct stream *stream, uint8_t *data, size_t size)
{
    struct decompressor *decompressor = (struct decompressor *)stream;
    ZSTD_outBuffer out = {data, size};
    while (!out.pos) {
        const uint8_t *next;
        ssize_t held = stream_peek(stream->below, 1, &next);
        if (held < 0 || (!held && !decompressor->inside_frame))
            return held;
        ZSTD_inBuffer in = {next, held};
        if (!decompressor->inside_frame && !*next)
            in.pos = 1;
        else
            TRY((decompressor->zstd ? step_zstd : step_gzip)(decompressor, &in, &out));
        stream_advance(stream->below, in.pos);
        if (!held && !out.pos && decompressor->inside_frame)
            return refuse(decompressor, "cut short", "its end is missing");
    }
    return (ssize_t)out.pos;
}

static int start_gzip(struct decompressor *decompressor)
{
    decompressor->stream.fill = fill_from_frames;
    return inflateInit2(&decompressor->zlib, GZIP_WINDOW) == Z_OK ? 0 : -ENOMEM;
}

static int start_zstd(struct decompressor *decompressor)
{
    decompressor->stream.fill = fill_from_frames;
    if (!(decompressor->zstd = ZSTD_createDCtx()))
        return -ENOMEM;
    ZSTD_DCtx_setParameter(decompressor->zstd, ZSTD_d_windowLogMax,
                           ZSTD_dParam_getBounds(ZSTD_d_windowLogMax).upperBound);
    return 0;
}

/* libarchive */

static la_ssize_t feed(struct archive *archive, void *context, const void **data)
{
    (void)archive;
    struct decompressor *decompressor = context;
    struct stream *below = decompressor->stream.below;
    const uint8_t *bytes;
    ssize_t size = stream_take(below, UINT64_MAX, &bytes);
    if (size < 0) {
        decompressor->input_error = (int)size;
        return ARCHIVE_FATAL;
    }
    size_t nonzero = bytes_trim(bytes, size);
    if (nonzero)
        decompressor->nonzero_end = below->position - size + nonzero;
    *data = bytes;
    return size;
}

static int blame(const struct decompressor *decompressor)
{
    TRY(decompressor->input_error);
    const char *text = archive_error_string(decompressor->archive);
    return refuse(decompressor, "cut short or damaged", text ? text : "it cannot be decoded");
}

static ssize_t fill_from_member(struct stream *stream, uint8_t *data, size_t size)
{
    struct decompressor *decompressor = (struct decompressor *)stream;
    ssize_t got = archive_read_data(decompressor->archive, data, size);
    return got < 0 || decompressor->input_error ? blame(decompressor) : got;
}

/* libarchive stops in silence at bytes that it does not know. */
static ssize_t fill_from_filter(struct stream *stream, uint8_t *data, size_t size)
{
    struct decompressor *decompressor = (struct decompressor *)stream;
    ssize_t got = fill_from_member(stream, data, size);
    if (got)
        return got;
    for (const void *rest; feed(NULL, decompressor, &rest) > 0;)
        continue;
    TRY(decompressor->input_error);
    if (decompressor->nonzero_end > (uint64_t)archive_filter_bytes(decompressor->archive, -1))
        return refuse(decompressor, "damaged", "other bytes follow the compressed data");
    return 0;
}

static int open_member(struct decompressor *decompressor)
{
    struct archive_entry *entry;
    if (archive_read_open(decompressor->archive, decompressor, NULL, feed, NULL) != ARCHIVE_OK ||
        archive_read_next_header(decompressor->archive, &entry) != ARCHIVE_OK)
        return blame(decompressor);
    return 0;
}

/* The filter is named, or libarchive would also undo a second layer, and what follows that would
 * go unseen. It cannot be told to use that of compress, after which nothing can follow. */
static int start_filter(struct decompressor *decompressor, int filter)
{
    decompressor->stream.fill = fill_from_filter;
    struct archive *archive = decompressor->archive = archive_read_new();
    if (!archive)
        return -ENOMEM;
    int result = filter == ARCHIVE_FILTER_COMPRESS ? archive_read_support_filter_compress(archive)
                                                   : archive_read_append_filter(archive, filter);
    if (result != ARCHIVE_OK) /* it would run a program instead */
        return refuse(decompressor, "unreadable here", "libarchive was built without it");
    archive_read_support_format_raw(archive);
    TRY(open_member(decompressor));
    return archive_filter_code(archive, 0) == filter ? 0 : blame(decompressor);
}

int decompress_zip_member(struct stream **stream)
{
    struct decompressor *decompressor = decompressor_push(stream, "zip");
    if (!decompressor || !(decompressor->archive = archive_read_new()))
        return -ENOMEM;
    decompressor->stream.fill = fill_from_member;
    archive_read_support_format_zip_streamable(decompressor->archive);
    archive_read_set_format_option(decompressor->archive, "zip", "ignorecrc32", "1");
    return open_member(decompressor);
}

static const struct compression {
    const char *name;
    const char *magic;
    size_t magic_size;
    bool marks_end;
    int filter;                                      /* of libarchive */
    int (*start)(struct decompressor *decompressor); /* for those without a filter */
} COMPRESSIONS[] = {
    {"gzip", "\x1f\x8b\x08", 3, true, .start = start_gzip},
    {"zstd", "\x28\xb5\x2f\xfd", 4, true, .start = start_zstd},
    {"zstd", "\x50\x2a\x4d\x18", 4, true, .start = start_zstd}, /* as pzstd starts */
    {"bzip2", "BZh", 3, true, ARCHIVE_FILTER_BZIP2},
    {"xz", "\xfd\x37zXZ", 6, true, ARCHIVE_FILTER_XZ},
    {"lzip", "LZIP", 4, true, ARCHIVE_FILTER_LZIP},
    {"lz4", "\x04\x22\x4d\x18", 4, true, ARCHIVE_FILTER_LZ4},
    {"lz4", "\x02\x21\x4c\x18", 4, false, ARCHIVE_FILTER_LZ4}, /* the legacy format */
    {"compress", "\x1f\x9d", 2, false, ARCHIVE_FILTER_COMPRESS},
    {"lzma", .marks_end = true, ARCHIVE_FILTER_LZMA},
    {0},
};

/* lzma has no magic number. It starts with its settings, and a size that is unknown or not vast. */
static bool starts_as(const struct compression *kind, const uint8_t *head, size_t size)
{
    enum { LZMA_SETTINGS_MAX = 224 };
    if (kind->magic)
        return size >= kind->magic_size && memcmp(head, kind->magic, kind->magic_size) == 0;
    if (size < HEAD_BYTES)
        return false;
    uint64_t dictionary_size = load_uint(head + 1, 4);
    uint64_t plain_size = load_uint(head + 5, 8);
    return head[0] <= LZMA_SETTINGS_MAX && dictionary_size && dictionary_size % 4096 == 0 &&
           (plain_size == UINT64_MAX || plain_size >> 48 == 0);
}

int decompress_detect(struct stream **stream)
{
    const uint8_t *head;
    ssize_t size = stream_peek(*stream, HEAD_BYTES, &head);
    TRY(size);
    for (const struct compression *kind = COMPRESSIONS; kind->name; kind++) {
        if (!starts_as(kind, head, size))
            continue;
        struct decompressor *made = decompressor_push(stream, kind->name);
        if (!made)
            return -ENOMEM;
        made->stream.checks_end = kind->marks_end || made->stream.below->checks_end;
        TRY(kind->filter ? start_filter(made, kind->filter) : kind->start(made));
        return 1;
    }
    return 0;
}
