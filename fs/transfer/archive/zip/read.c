/* Reads a zip: each member as the central directory describes it. */
#include "fs/transfer/archive/decompress.h"
#include "fs/transfer/archive/zip/directory.h"

#include <string.h>
#include <time.h>
#include <zlib.h>

enum { SYSTEM_DOS = 0, SYSTEM_UNIX = 3, SYSTEM_MAC = 19 };
enum { DOS_READ_ONLY = 0x01, DOS_DIRECTORY = 0x10 };
enum { METHOD_DEFLATE64 = 9, METHOD_LZMA = 14, EMPTY_LZMA_BYTES = 19 };

struct zip_reader {
    struct archive_reader reader;
    const struct archive_input *input;
    struct zip_file file;
    struct zip_directory directory;
    size_t next;

    const struct zip_member *member;
    struct stream *data; /* once it is being read */
    uint32_t crc;        /* of that data so far */
    uint8_t local_extras[UINT16_MAX];
};

/* A member's data */

struct member_stream {
    struct stream stream;
    const struct zip_file *file;
    uint64_t offset;
    uint64_t end;
};

static ssize_t fill_from_zip(struct stream *stream, uint8_t *data, size_t size)
{
    struct member_stream *member = (struct member_stream *)stream;
    size = min_u64(size, member->end - member->offset);
    TRY(zip_file_read(member->file, data, size, member->offset));
    member->offset += size;
    return (ssize_t)size;
}

/* The decompressor goes by a local header, so it is given one that says what the directory does. */
static uint8_t *put_local_header(uint8_t *out, const struct zip_member *member)
{
    enum { VERSION = 63, SIZES_BYTES = 16 };
    out = put_uint(out, ZIP_LOCAL_SIGNATURE, 4);
    out = put_uint(out, VERSION, 2);
    out = put_uint(out, member->flags & ZIP_METHOD_OPTIONS, 2);
    out = put_uint(out, member->method, 2);
    out = put_uint(out, 0, 8);          /* no time, no CRC */
    out = put_uint(out, UINT64_MAX, 8); /* the sizes are in the extra field */
    out = put_uint(out, strlen("x"), 2);
    out = put_uint(out, 4 + SIZES_BYTES, 2);
    out = put_uint(out, 'x', 1);
    out = put_uint(out, ZIP_EXTRA_ZIP64, 2);
    out = put_uint(out, SIZES_BYTES, 2);
    out = put_uint(out, member->size, 8);
    return put_uint(out, member->stored_size, 8);
}

static int open_data(struct zip_reader *zip)
{
    const struct zip_member *member = zip->member;
    struct member_stream *made = calloc(1, sizeof *made);
    if (!made)
        return -ENOMEM;
    made->file = &zip->file;
    made->offset = member->data_offset;
    /* Some decompressors look ahead, and every zip has this much after any member. */
    made->end = member->data_offset + member->stored_size + ZIP_END_BYTES;
    zip->data = &made->stream;
    zip->data->fill = fill_from_zip;
    zip->data->cause = zip->file.cause;
    zip->data->end = put_local_header(zip->data->buffer, member) - zip->data->buffer;
    return decompress_zip_member(&zip->data);
}

static ssize_t zip_read(struct archive_reader *reader, const uint8_t **data, uint64_t *offset)
{
    struct zip_reader *zip = (struct zip_reader *)reader;
    const struct zip_member *member = zip->member;
    /* libarchive fails on LZMA that holds nothing but its settings and its end mark. */
    if (member->method == METHOD_LZMA && member->stored_size <= EMPTY_LZMA_BYTES && !member->size &&
        !member->crc)
        return 0;
    if (!zip->data)
        TRY(open_data(zip));
    *offset = zip->data->position;
    ssize_t size = stream_take(zip->data, UINT64_MAX, data);
    TRY(size);
    zip->crc = crc32(zip->crc, *data, (uInt)size);
    if (size ? zip->data->position > member->size : zip->data->position != member->size)
        return zip_file_damaged(&zip->file, "this member has the wrong size");
    if (!size && zip->crc != member->crc)
        return zip_file_damaged(&zip->file, "this member fails its CRC");
    return size;
}

/* Its description */

/* The name in a Unicode Path field, unless the ordinary name has been changed since. */
static bool find_unicode_path(const struct zip_member *member, struct rbst_bytes extras,
                              struct rbst_bytes *name)
{
    struct reader field = zip_extra_find(extras, ZIP_EXTRA_UNICODE_PATH);
    if (read_uint(&field, 1) != 1 ||
        read_uint(&field, 4) != crc32(0, member->name.data, (uInt)member->name.size) ||
        field.failed)
        return false;
    if (field.left) /* an empty one says that the ordinary name is UTF-8 */
        *name = (struct rbst_bytes){field.data, field.left};
    return true;
}

static int read_path(struct zip_reader *zip, struct rbst_bytes local_extras,
                     struct archive_item *item)
{
    const struct zip_member *member = zip->member;
    struct rbst_bytes name = member->name;
    bool is_utf8 = member->flags & ZIP_UTF8 || find_unicode_path(member, member->extras, &name) ||
                   find_unicode_path(member, local_extras, &name);
    TRY(text_set(&item->path, name.data, name.size));
    if (memchr(name.data, '\0', bytes_trim(name.data, name.size)))
        return cause_set(&item->flaw_cause, -EINVAL, "its name has a zero byte");
    if (!is_utf8)
        TRY(text_convert(&item->path, &zip->input->charset, &item->flaw_cause));
    if (!text_is_utf8((const char *)item->path.data))
        return cause_set(&item->flaw_cause, -EILSEQ, "its name is not UTF-8");
    if (is_utf8)
        TRY(text_compose(&item->path));

    /* Some programs for Windows write its own separator. On Unix that is a letter like any other.
     */
    char *path = (char *)item->path.data;
    if (member->system != SYSTEM_UNIX && member->system != SYSTEM_MAC && !strchr(path, '/')) {
        while ((path = strchr(path, '\\')))
            *path = '/';
    }
    return 0;
}

static mode_t mode_of(const struct zip_member *member, const char *path)
{
    mode_t mode = member->system == SYSTEM_UNIX ? member->attributes >> 16 : 0;
    if (member->system == SYSTEM_DOS) {
        mode = member->attributes & DOS_DIRECTORY ? S_IFDIR | 0775 : S_IFREG | 0664;
        mode &= member->attributes & DOS_READ_ONLY ? ~0222 : ~0;
    }
    if (!mode)
        mode = 0664;
    if (*path && path[strlen(path) - 1] == '/' && !S_ISDIR(mode))
        mode = S_IFDIR | (mode & ALLPERMS) | 0111;
    if (!(mode & S_IFMT) || S_ISFIFO(mode)) /* Info-ZIP gives what it read from a pipe that type */
        mode = S_IFREG | (mode & ALLPERMS);
    if (!(mode & ALLPERMS))
        mode |= S_ISDIR(mode) ? 0755 : 0644;
    /* A zip has no owners, so these would now run as whoever packs it. */
    return S_ISDIR(mode) ? mode : mode & ~(S_ISUID | S_ISGID);
}

/* In tenths of a microsecond since 1601. */
static bool find_ntfs_time(struct rbst_bytes extras, struct timespec *time)
{
    enum { TIMES_TAG = 1, TICKS = 10000000 };
    struct reader field = zip_extra_find(extras, ZIP_EXTRA_NTFS);
    read_bytes(&field, 4);
    struct reader times = zip_extra_find((struct rbst_bytes){field.data, field.left}, TIMES_TAG);
    uint64_t ticks = field.failed ? 0 : read_uint(&times, 8);
    *time = (struct timespec){(int64_t)(ticks / TICKS) - 11644473600, (long)(ticks % TICKS) * 100};
    return ticks != 0;
}

/* In 32 bits, which have a sign unless the DOS date is beyond their range. */
static bool find_unix_time(struct rbst_bytes extras, int year, struct timespec *time)
{
    struct reader field = zip_extra_find(extras, ZIP_EXTRA_TIMESTAMP);
    if (!(read_uint(&field, 1) & 1)) {
        field = zip_extra_find(extras, ZIP_EXTRA_OLD_UNIX);
        read_bytes(&field, 4); /* the time of access */
    }
    uint32_t seconds = (uint32_t)read_uint(&field, 4);
    *time = (struct timespec){year < 2038 ? (int32_t)seconds : (int64_t)seconds};
    return !field.failed;
}

/* The most exact of those that are given. A DOS time has no zone. */
static struct timespec time_of(const struct zip_member *member, struct rbst_bytes local_extras)
{
    uint32_t dos = member->dos_time;
    int year = 1980 + (int)(dos >> 25);
    struct timespec time;
    if (find_ntfs_time(member->extras, &time) || find_ntfs_time(local_extras, &time) ||
        find_unix_time(local_extras, year, &time) || find_unix_time(member->extras, year, &time))
        return time;
    return (struct timespec){mktime(&(struct tm){
        .tm_year = year - 1900,
        .tm_mon = (int)(dos >> 21 & 15) - 1,
        .tm_mday = (int)(dos >> 16 & 31),
        .tm_hour = (int)(dos >> 11 & 31),
        .tm_min = (int)(dos >> 5 & 63),
        .tm_sec = (int)(dos & 31) * 2,
        .tm_isdst = -1,
    })};
}

static int check_data(const struct zip_member *member, struct archive_item *item)
{
    /* Stored, deflate, bzip2, LZMA, zstd, xz and PPMd. */
    static const uint8_t methods[] = {0, 8, 12, 14, 93, 95, 98};
    struct cause *cause = &item->flaw_cause;
    if (!S_ISREG(item->mode) && !S_ISLNK(item->mode))
        return member->size ? cause_set(cause, -EINVAL, "it has data, but is no file") : 0;
    if (member->flags & ZIP_ENCRYPTED)
        return cause_set(cause, -EINVAL, "it is encrypted");
    if (member->method <= UINT8_MAX && memchr(methods, member->method, sizeof methods))
        return 0;
    return cause_set(cause, -EINVAL,
                     "its compression is %s, which cannot be read; extract the zip with 7-Zip, and "
                     "pack that folder",
                     member->method == METHOD_DEFLATE64 ? "Deflate64" : "an old or rare one");
}

/* A symlink's target is its data. One that is too long is not read to its end. */
static int read_target(struct zip_reader *zip, struct archive_item *item)
{
    const uint8_t *data;
    uint64_t offset;
    ssize_t size = 0;
    item->target.size = 0;
    while (item->target.size <= TARGET_BYTES_MAX &&
           (size = zip_read(&zip->reader, &data, &offset)) > 0)
        write_bytes(&item->target, data, size);
    write_uint(&item->target, 0, 1);
    TRY(write_end(&item->target));
    if (size < 0)
        return cause_set(&item->flaw_cause, (int)size, "%s",
                         cause_text(zip->file.cause, (int)size));
    if (memchr(item->target.data, '\0', bytes_trim(item->target.data, item->target.size)))
        return cause_set(&item->flaw_cause, -EINVAL, "its target has a zero byte");
    if (!(zip->member->flags & ZIP_UTF8))
        return text_convert(&item->target, &zip->input->charset, &item->flaw_cause);
    return text_compose(&item->target) == -ENOMEM ? -ENOMEM : 0;
}

static int zip_next(struct archive_reader *reader, struct archive_item *item)
{
    struct zip_reader *zip = (struct zip_reader *)reader;
    stream_free_at(&zip->data);
    zip->data = NULL;
    zip->crc = 0;
    if (zip->next == zip->directory.members.count)
        return 0;
    const struct zip_member *member = zip->member = &zip->directory.members.items[zip->next++];
    struct rbst_bytes local_extras = {zip->local_extras, member->local_extras_size};
    TRY(zip_file_read(&zip->file, zip->local_extras, local_extras.size,
                      member->data_offset - local_extras.size));

    item->flaw = read_path(zip, local_extras, item);
    if (item->flaw == -ENOMEM)
        return -ENOMEM;
    item->mode = mode_of(member, (const char *)item->path.data);
    item->uid = geteuid();
    item->gid = getegid();
    item->size = (int64_t)min_u64(member->size, INT64_MAX);
    item->time = time_of(member, local_extras);
    item->has_time = true;
    if (!item->flaw)
        item->flaw = check_data(member, item);
    if (!item->flaw && S_ISLNK(item->mode))
        item->flaw = read_target(zip, item);
    return item->flaw == -ENOMEM ? -ENOMEM : 1;
}

/* Opening */

static void zip_reader_free(struct zip_reader *zip)
{
    stream_free_at(&zip->data);
    zip_directory_free(&zip->directory);
    zip_file_close(&zip->file);
    free(zip);
}

DEFINE_CLEANUP(struct zip_reader, zip_reader_free)

static void zip_close(struct archive_reader *reader)
{
    zip_reader_free((struct zip_reader *)reader);
}

/* `head` has the first bytes of a file that is no tar, and no zip that can be read. */
static const char *explain(const char *head, bool ends_as_zip)
{
    if (memcmp(head, "PK\7\10", 4) == 0)
        return ZIP_SPLIT_TEXT;
    if (memcmp(head, "PK", 2) == 0)
        return ends_as_zip ? "the zip is cut short, or joined to another: the list at its end is "
                             "not its own"
                           : "the zip is cut short: the list at its end is missing";
    if (ends_as_zip)
        return "other bytes come before the zip, as in a self-extracting one; 'zip -AJ' on a copy "
               "removes them";
    if (memcmp(head, "7z\xbc\xaf", 4) == 0 || memcmp(head, "Rar!", 4) == 0 ||
        memcmp(head, "0707", 4) == 0)
        return "it is a 7z, rar or cpio archive, not a tar or a zip; 'bsdtar -cf - @FILE' makes a "
               "tar of it";
    return NO_ARCHIVE_TEXT;
}

int zip_reader_new(const struct archive_input *input, struct archive_reader **reader)
{
    CLEANUP(zip_reader_free_at) struct zip_reader *zip = calloc(1, sizeof *zip);
    if (!zip)
        return -ENOMEM;
    zip->reader = (struct archive_reader){zip_next, zip_read, zip_close, .is_zip = true};
    zip->input = input;
    char head[4] = "";
    const uint8_t *data;
    ssize_t size = stream_peek(input->stream, sizeof head, &data);
    TRY(size);
    memcpy(head, data, min_u64(size, sizeof head));

    /* What does not start as a zip is read only to say what it is. It may be another kind of
     * archive whose last member is a zip, or a pipe that never ends. */
    bool starts_as_zip = memcmp(head, "PK", 2) == 0;
    uint64_t image_size = input->source->geometry->pages * PAGE_BYTES;
    int error = zip_file_open(&zip->file, input, starts_as_zip ? UINT64_MAX : image_size);
    if (!error)
        error = zip_directory_read(&zip->directory, &zip->file, &input->source->notes->warning);
    else if (error == -ERR_OVERFULL && !starts_as_zip)
        error = -ENOENT;
    else
        return error;
    if (error == -ENOENT || error == -EXDEV || (!error && !starts_as_zip))
        return cause_set(input->stream->cause, -EINVAL, "%s", explain(head, error != -ENOENT));
    TRY(error);
    *reader = &TAKE(zip)->reader;
    return 0;
}
