#include "fs/transfer/archive/input.h"

#include "fs/transfer/archive/spool.h"
#include "fs/transfer/tree/host.h"

#include <archive_entry.h>
#include <locale.h>
#include <string.h>
#include <zlib.h>

enum { BLOCK_BYTES = 128 << 10, TAR_END_BYTES = 1024, GZIP_WINDOW = MAX_WBITS + 16 };

struct archive_input {
    const struct archive_source *source;
    struct archive *archive;
    locale_t locale;
    locale_t usual_locale;
    size_t unread; /* bytes in `block` that have yet to be passed on */

    /* A zip's modes and symlinks are known only from the list at its end, so it must be seekable.
     * One that comes through a pipe is copied to a spool first. */
    bool is_zip;
    int64_t start; /* its offset in a file */
    int64_t size;
    int64_t position;
    struct spooled_stream copy;

    /* libarchive does not check a gzip's CRC, so zlib does the inflating. */
    bool is_gzip;
    bool inside_member;
    z_stream zlib;

    uint8_t block[BLOCK_BYTES];
    uint8_t inflated[BLOCK_BYTES];
};

/* Fills `block`, unless the input ends first. */
static ssize_t read_block(struct archive_input *input)
{
    size_t size = input->unread;
    input->unread = 0;
    while (size < BLOCK_BYTES) {
        ssize_t got =
            TEMP_FAILURE_RETRY(read(input->source->fd, input->block + size, BLOCK_BYTES - size));
        TRY(host_result(got));
        if (!got)
            break;
        size += got;
    }
    return (ssize_t)size;
}

/* Passes a result on to libarchive. */
static ssize_t passed_on(struct archive *archive, ssize_t result)
{
    if (result < 0)
        archive_set_error(archive, (int)-result, "%s", strerror((int)-result));
    return result < 0 ? ARCHIVE_FATAL : result;
}

static la_ssize_t read_plain(struct archive *archive, void *context, const void **data)
{
    struct archive_input *input = context;
    *data = input->block;
    return passed_on(archive, read_block(input));
}

/* A gzip file is a series of members, which zeros may follow. */
static la_ssize_t read_gzip(struct archive *archive, void *context, const void **data)
{
    struct archive_input *input = context;
    z_stream *zlib = &input->zlib;
    *data = zlib->next_out = input->inflated;
    zlib->avail_out = BLOCK_BYTES;
    while (zlib->avail_out) {
        if (!zlib->avail_in) {
            ssize_t size = passed_on(archive, read_block(input));
            TRY(size);
            zlib->next_in = input->block;
            zlib->avail_in = (uInt)size;
        }
        if (!input->inside_member && !bytes_trim(zlib->next_in, zlib->avail_in)) {
            if (!zlib->avail_in)
                break;
            zlib->avail_in = 0;
            continue;
        }
        int result = inflate(zlib, Z_NO_FLUSH);
        input->inside_member = result != Z_STREAM_END;
        if (result == Z_STREAM_END)
            result = inflateReset(zlib);
        if (result != Z_OK) {
            archive_set_error(archive, EINVAL, "gzip: %s", zlib->msg ? zlib->msg : "cut short");
            return ARCHIVE_FATAL;
        }
    }
    return BLOCK_BYTES - zlib->avail_out;
}

static la_ssize_t read_zip(struct archive *archive, void *context, const void **data)
{
    struct archive_input *input = context;
    *data = input->block;
    if (input->position >= input->size)
        return 0;
    size_t size = min_u64(BLOCK_BYTES, input->size - input->position);
    ssize_t got = input->copy.spool
                      ? spooled_stream_read(&input->copy, input->block, size, input->position)
                      : host_result(pread(input->source->fd, input->block, size,
                                          input->start + input->position));
    input->position += got > 0 ? got : 0;
    return passed_on(archive, got);
}

static la_int64_t seek_zip(struct archive *archive, void *context, la_int64_t offset, int whence)
{
    struct archive_input *input = context;
    int64_t base = whence == SEEK_SET ? 0 : whence == SEEK_CUR ? input->position : input->size;
    if (offset < -base || offset > INT64_MAX - base)
        return passed_on(archive, -EINVAL);
    return input->position = base + offset;
}

static int make_seekable(struct archive_input *input)
{
    const struct archive_source *source = input->source;
    struct stat status;
    TRY(host_result(fstat(source->fd, &status)));
    if (S_ISREG(status.st_mode)) {
        input->start = lseek(source->fd, 0, SEEK_CUR) - (off_t)input->unread;
        input->size = status.st_size - input->start;
        return 0;
    }
    input->copy.unit = BLOCK_BYTES;
    uint64_t limit = source->geometry->pages * PAGE_BYTES;
    TRY(spool_new(source->scratch, BLOCK_BYTES, limit, &input->copy.spool));
    for (uint64_t index = 0;; index++) {
        ssize_t size = read_block(input);
        if (size <= 0)
            return (int)size;
        TRY(spooled_stream_put(&input->copy, index, input->block, size));
        input->size += size;
    }
}

/* Only the decompressors that libarchive has within it: the others would run programs. Members
 * after an end marker are read too, so that nothing is left out in silence and every checksum of
 * the compression is reached. */
static void expect_tar(struct archive *archive)
{
    archive_read_support_filter_bzip2(archive);
    archive_read_support_filter_compress(archive);
    archive_read_support_filter_lz4(archive);
    archive_read_support_filter_lzip(archive);
    archive_read_support_filter_lzma(archive);
    archive_read_support_filter_xz(archive);
    archive_read_support_filter_zstd(archive);
    archive_read_support_format_tar(archive);
    archive_read_set_format_option(archive, "tar", "read_concatenated_archives", "1");
}

/* libarchive converts names to the locale's character set, and composes their accents. In the C
 * locale it leaves a tar's names as they are, which is what makes a tar equal to its directory. */
static int choose_locale(struct archive_input *input, struct cause *cause)
{
    const char *charset = input->source->charset;
    input->locale = newlocale(LC_CTYPE_MASK, input->is_zip || charset ? "C.UTF-8" : "C", NULL);
    if (!input->locale)
        return cause_set(cause, -errno, "the locale C.UTF-8 is missing");
    input->usual_locale = uselocale(input->locale);
    if (charset &&
        archive_read_set_format_option(input->archive, NULL, "hdrcharset", charset) != ARCHIVE_OK)
        return cause_set(cause, -EINVAL, "the character set '%s' is unknown", charset);
    return 0;
}

static int start_reading(struct archive_input *input, struct cause *cause)
{
    struct archive *archive = input->archive;
    if (input->is_zip) {
        TRY(make_seekable(input));
        archive_read_support_format_zip_seekable(archive);
        archive_read_set_seek_callback(archive, seek_zip);
    } else {
        expect_tar(archive);
    }
    if (input->is_gzip && inflateInit2(&input->zlib, GZIP_WINDOW) != Z_OK)
        return -ENOMEM;
    TRY(choose_locale(input, cause));
    archive_read_callback *reader = input->is_zip    ? read_zip
                                    : input->is_gzip ? read_gzip
                                                     : read_plain;
    if (archive_read_open(archive, input, NULL, reader, NULL) == ARCHIVE_OK)
        return 0;
    if (input->is_zip)
        return cause_set(cause, -EINVAL, "the zip is cut short: the list at its end is missing");
    if (archive_errno(archive) == EILSEQ && archive_filter_count(archive) <= 1)
        return cause_set(cause, -EINVAL,
                         "it is not a tar, a compressed tar or a zip, or is cut short");
    return input_blame(input, cause);
}

int input_open(const struct archive_source *source, struct archive_input **input,
               struct cause *cause)
{
    CLEANUP(input_close_at) struct archive_input *made = calloc(1, sizeof *made);
    if (!made || !(made->archive = archive_read_new()))
        return -ENOMEM;
    made->source = source;
    ssize_t size = read_block(made);
    TRY(size);
    if (!size)
        return cause_set(cause, -EINVAL, "it is empty, and so no archive");
    made->unread = size;
    made->is_zip = !memcmp(made->block, "PK\3\4", 4) || !memcmp(made->block, "PK\5\6", 4);
    made->is_gzip = !memcmp(made->block, "\x1f\x8b\x08", 3);
    TRY(start_reading(made, cause));
    *input = TAKE(made);
    return 0;
}

void input_close(struct archive_input *input)
{
    archive_read_free(input->archive);
    inflateEnd(&input->zlib);
    spooled_stream_free(&input->copy);
    spool_free_at(&input->copy.spool);
    if (input->locale) {
        uselocale(input->usual_locale);
        freelocale(input->locale);
    }
    free(input);
}

struct archive *input_archive(const struct archive_input *input)
{
    return input->archive;
}

bool input_is_zip(const struct archive_input *input)
{
    return input->is_zip;
}

int input_blame(const struct archive_input *input, struct cause *cause)
{
    const char *text = archive_error_string(input->archive);
    if (!text)
        text = "no cause is known";
    return cause_set(cause, -EINVAL, "the archive is cut short, damaged or unreadable (%.*s)",
                     (int)strcspn(text, "\n"), text);
}

/* libarchive takes a tar that stops between two members for whole. A whole one ends in zeros, which
 * the search for a further member has then passed. */
static int check_end(const struct archive_input *input, struct cause *cause)
{
    struct archive *archive = input->archive;
    int64_t passed = archive_filter_bytes(archive, 0) - archive_read_header_position(archive);
    if (input->is_zip || passed >= TAR_END_BYTES)
        return 0;
    return cause_set(cause, -EINVAL, "the archive is cut short: its end marker is missing");
}

int input_next(struct archive_input *input, struct archive_entry **entry, struct cause *cause)
{
    int result = archive_read_next_header(input->archive, entry);
    if (result == ARCHIVE_EOF)
        return check_end(input, cause);
    if (result == ARCHIVE_OK)
        return 1;
    const char *text = archive_error_string(input->archive);
    if (result != ARCHIVE_WARN || !text || !strstr(text, "be converted"))
        return input_blame(input, cause);
    if (input->is_zip || input->source->charset)
        return cause_set(cause, -EILSEQ, "a name is not in the expected character set (%s)", text);
    return 1; /* the name has been left as it is */
}
