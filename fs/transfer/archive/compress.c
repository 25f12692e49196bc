/* libarchive does the work, except for zstd, to which its older versions add no checksum. */
#include "fs/transfer/archive/compress.h"

#include <archive.h>
#include <archive_entry.h>
#include <errno.h>
#include <string.h>
#include <zstd.h>

static const struct suffix {
    const char *text;
    int filter;
    const char *refusal;
} SUFFIXES[] = {
    {".gz", ARCHIVE_FILTER_GZIP},
    {".tgz", ARCHIVE_FILTER_GZIP},
    {".taz", ARCHIVE_FILTER_GZIP},
    {".bz2", ARCHIVE_FILTER_BZIP2},
    {".tbz", ARCHIVE_FILTER_BZIP2},
    {".tbz2", ARCHIVE_FILTER_BZIP2},
    {".tz2", ARCHIVE_FILTER_BZIP2},
    {".xz", ARCHIVE_FILTER_XZ},
    {".txz", ARCHIVE_FILTER_XZ},
    {".zst", ARCHIVE_FILTER_ZSTD},
    {".zstd", ARCHIVE_FILTER_ZSTD},
    {".tzst", ARCHIVE_FILTER_ZSTD},
    {".lz4", ARCHIVE_FILTER_LZ4},
    {".lz", ARCHIVE_FILTER_LZIP},
    {".lzma", ARCHIVE_FILTER_LZMA},
    {".tlz", ARCHIVE_FILTER_LZMA},
    {".Z", ARCHIVE_FILTER_COMPRESS},
    {".zip", .refusal = "a zip"},
    {".zipx", .refusal = "a zip"},
    {".jar", .refusal = "a zip"},
    {".7z", .refusal = "a 7z"},
    {".rar", .refusal = "a rar"},
    {".cpio", .refusal = "a cpio"},
    {".iso", .refusal = "a disc image"},
    {".br", .refusal = "brotli"},
    {".lzo", .refusal = "lzop"},
    {".lrz", .refusal = "lrzip"},
    {".age", .refusal = "an encrypted file"},
    {".gpg", .refusal = "an encrypted file"},
    {".pgp", .refusal = "an encrypted file"},
    {".asc", .refusal = "an encrypted file"},
    {".enc", .refusal = "an encrypted file"},
    {".aes", .refusal = "an encrypted file"},
    {NULL, ARCHIVE_FILTER_NONE},
};

struct compressor {
    struct archive *archive;
    ZSTD_CCtx *zstd;
    const char *name;
    struct cause *cause;
    int fd;
    int failure; /* once it is set, nothing more is written */
    char packed[64 << 10];
};

static const struct suffix *suffix_of(const char *name)
{
    const char *dot = strrchr(name, '.');
    const struct suffix *suffix = SUFFIXES;
    while (suffix->text && !(dot && strcasecmp(dot, suffix->text) == 0))
        suffix++;
    return suffix;
}

const char *compressor_refusal(const char *name)
{
    return suffix_of(name)->refusal;
}

static la_ssize_t write_out(struct archive *archive, void *context, const void *data, size_t size)
{
    (void)archive;
    struct compressor *compressor = context;
    if (compressor->failure)
        return -1;
    ssize_t written = TEMP_FAILURE_RETRY(write(compressor->fd, data, size));
    if (written < 0)
        compressor->failure = -errno;
    return written;
}

/* Turns a result of libarchive into 0 or an error. */
static int check(struct compressor *compressor, la_ssize_t result)
{
    if (result >= 0 && !compressor->failure)
        return 0;
    int error = compressor->failure ? compressor->failure : -EIO;
    const char *text = compressor->failure ? NULL : archive_error_string(compressor->archive);
    return cause_set(compressor->cause, error, "%s: cannot write: %s", compressor->name,
                     text ? text : error_text(error));
}

static int start(struct compressor *compressor)
{
    struct archive *archive = compressor->archive;
    int filter = suffix_of(compressor->name)->filter;
    if (filter == ARCHIVE_FILTER_ZSTD) {
        if (!(compressor->zstd = ZSTD_createCCtx()))
            return -ENOMEM;
        ZSTD_CCtx_setParameter(compressor->zstd, ZSTD_c_checksumFlag, 1);
    } else {
        TRY(check(compressor, archive_write_add_filter(archive, filter)));
    }
    if (filter == ARCHIVE_FILTER_GZIP) /* or it would record the present time */
        archive_write_set_filter_option(archive, "gzip", "timestamp", NULL);
    TRY(check(compressor, archive_write_set_format_raw(archive)));
    archive_write_set_bytes_in_last_block(archive, 1);
    TRY(check(compressor, archive_write_open(archive, compressor, NULL, write_out, NULL)));

    struct archive_entry *entry = archive_entry_new();
    if (!entry)
        return -ENOMEM;
    archive_entry_set_filetype(entry, AE_IFREG);
    int result = archive_write_header(archive, entry);
    archive_entry_free(entry);
    return check(compressor, result);
}

int compressor_new(int fd, const char *name, struct cause *cause, struct compressor **compressor)
{
    CLEANUP(compressor_free_at) struct compressor *made = calloc(1, sizeof *made);
    if (!made || !(made->archive = archive_write_new()))
        return -ENOMEM;
    made->name = name;
    made->cause = cause;
    made->fd = fd;
    TRY(start(made));
    *compressor = TAKE(made);
    return 0;
}

void compressor_free(struct compressor *compressor)
{
    compressor->failure = -ECANCELED; /* or freeing would finish it */
    archive_write_free(compressor->archive);
    ZSTD_freeCCtx(compressor->zstd);
    free(compressor);
}

static int write_zstd(struct compressor *compressor, ZSTD_inBuffer in, ZSTD_EndDirective directive)
{
    for (size_t left = 1; directive == ZSTD_e_end ? left : in.pos < in.size;) {
        ZSTD_outBuffer out = {compressor->packed, sizeof compressor->packed};
        left = ZSTD_compressStream2(compressor->zstd, &out, &in, directive);
        if (ZSTD_isError(left))
            return -ENOMEM;
        if (out.pos)
            TRY(check(compressor, archive_write_data(compressor->archive, out.dst, out.pos)));
    }
    return 0;
}

int compressor_write(struct compressor *compressor, const void *data, size_t size)
{
    if (compressor->zstd)
        return write_zstd(compressor, (ZSTD_inBuffer){data, size}, ZSTD_e_continue);
    return size ? check(compressor, archive_write_data(compressor->archive, data, size)) : 0;
}

int compressor_finish(struct compressor *compressor)
{
    if (compressor->zstd)
        TRY(write_zstd(compressor, (ZSTD_inBuffer){0}, ZSTD_e_end));
    return check(compressor, archive_write_close(compressor->archive));
}
