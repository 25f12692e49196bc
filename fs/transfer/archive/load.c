#include "fs/transfer/archive/load.h"

#include "fs/transfer/archive/attributes.h"
#include "fs/transfer/archive/input.h"
#include "fs/transfer/archive/times.h"

#include <errno.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <utf8proc.h>

/* What Linux has room for. */
enum { MAJOR_MAX = (1 << 12) - 1, MINOR_MAX = (1 << 20) - 1 };

struct loading {
    const struct archive_source *source;
    struct loaded_archive *loaded;
    struct archive_input *input;
    struct cause reason; /* without the member's path */
    uint64_t files;
    uint64_t bytes;

    /* The chunk of the current file that is being put together. */
    uint8_t *chunk;
    uint64_t chunk_index;
    size_t chunk_used;
};

static int spool_failed(struct loading *loading, int error)
{
    if (error >= 0 || error == -EOVERFLOW || error == -ENOMEM)
        return error;
    return cause_set(&loading->reason, error, "cannot hold it in %s: %s", loading->source->scratch,
                     strerror(-error));
}

static int flush_chunk(struct loading *loading, struct member_file *file)
{
    size_t size = loading->chunk_used;
    loading->chunk_used = 0;
    return spool_failed(
        loading, spooled_stream_put(&file->data, loading->chunk_index, loading->chunk, size));
}

/* Blocks come in order, with gaps for holes. */
static int take_block(struct loading *loading, struct member_file *file, const uint8_t *data,
                      size_t size, uint64_t offset)
{
    uint32_t unit = file->data.unit;
    for (size_t part; size; data += part, offset += part, size -= part) {
        if (offset / unit != loading->chunk_index)
            TRY(flush_chunk(loading, file));
        loading->chunk_index = offset / unit;
        size_t at = offset % unit;
        part = min_u64(size, unit - at);
        memset(loading->chunk + loading->chunk_used, 0, at - loading->chunk_used);
        memcpy(loading->chunk + at, data, part);
        loading->chunk_used = at + part;
    }
    return 0;
}

static int read_data(struct loading *loading, struct member_file *file)
{
    loading->chunk_used = 0;
    for (uint64_t end = 0;;) {
        const void *data;
        size_t size;
        la_int64_t offset;
        int result = archive_read_data_block(input_archive(loading->input), &data, &size, &offset);
        if (result == ARCHIVE_EOF)
            return flush_chunk(loading, file);
        if (result != ARCHIVE_OK)
            return input_blame(loading->input, &loading->reason);
        if (!size)
            continue;
        if ((uint64_t)offset < end || (uint64_t)offset > file->size || size > file->size - offset)
            return cause_set(&loading->reason, -EINVAL, "its data is out of order, or too long");
        TRY(take_block(loading, file, data, size, offset));
        end = offset + size;
        loading->bytes += size;
        progress_show(loading->source->progress, "reading bytes", loading->bytes, 0);
    }
}

/* A zip's name is text. If it is not UTF-8, nothing in the zip says what it is. */
static int check_text(struct loading *loading, const char *text)
{
    if (!input_is_zip(loading->input))
        return 0;
    utf8proc_int32_t point;
    for (utf8proc_ssize_t size; *text; text += size) {
        size = utf8proc_iterate((const uint8_t *)text, -1, &point);
        if (size < 0)
            return cause_set(&loading->reason, -EILSEQ, "its name is not UTF-8");
    }
    return 0;
}

static int read_body(struct loading *loading, struct archive_entry *entry, struct member_file *file)
{
    CLEANUP(buffer_free) struct buffer xattrs = {0};
    struct spool *spool = file->data.spool;
    TRY(attributes_from_entry(entry, &xattrs, &file->mode, &loading->reason));
    TRY(spool_failed(loading, spool_put(spool, xattrs.data, xattrs.size, &file->xattrs)));
    if (!S_ISLNK(file->mode))
        return S_ISREG(file->mode) ? read_data(loading, file) : 0;

    const char *target = archive_entry_symlink(entry);
    file->size = target ? strlen(target) : 0;
    if (!file->size || file->size > TARGET_BYTES_MAX)
        return cause_set(&loading->reason, -EINVAL, "a symlink's target needs 1 to 4095 bytes");
    return spool_failed(loading,
                        spool_put(spool, (const uint8_t *)target, file->size, &file->target));
}

/* Says what in an entry's status no volume can store, or returns NULL. */
static const char *find_unstorable(struct archive_entry *entry)
{
    if (!type_is_known(archive_entry_mode(entry)))
        return "its type is unknown";
    if (archive_entry_is_encrypted(entry))
        return "it is encrypted";
    if ((uint64_t)archive_entry_uid(entry) >= UINT32_MAX ||
        (uint64_t)archive_entry_gid(entry) >= UINT32_MAX)
        return "its owner or group is out of range";
    if ((uint64_t)archive_entry_size(entry) > BODY_BYTES_MAX)
        return "it is too large";
    if (archive_entry_rdevmajor(entry) > MAJOR_MAX || archive_entry_rdevminor(entry) > MINOR_MAX)
        return "its device number is out of range";
    return NULL;
}

static struct member_file describe(struct loading *loading, struct archive_entry *entry)
{
    mode_t mode = archive_entry_mode(entry) & (S_IFMT | ALLPERMS);
    bool has_owner = !input_is_zip(loading->input);
    if (S_ISLNK(mode))
        mode = S_IFLNK | ACCESSPERMS;
    if (!has_owner && !(mode & ALLPERMS)) /* some writers of zips leave them out */
        mode |= S_ISDIR(mode) ? 0755 : 0644;
    if (!has_owner && !S_ISDIR(mode)) /* they would now run as whoever packs them */
        mode &= ~(S_ISUID | S_ISGID);
    return (struct member_file){
        .mode = mode,
        .uid = has_owner ? (uid_t)archive_entry_uid(entry) : geteuid(),
        .gid = has_owner ? (gid_t)archive_entry_gid(entry) : getegid(),
        .device = S_ISCHR(mode) || S_ISBLK(mode) ? archive_entry_rdev(entry) : 0,
        .size = S_ISREG(mode) ? archive_entry_size(entry) : 0,
        .number = ++loading->files,
        .time = {entry_seconds(entry), archive_entry_mtime_nsec(entry)},
        .has_time = entry_has_time(entry),
        .data = {loading->loaded->spool, loading->source->geometry->chunk_size},
    };
}

/* Returns 1 if the selection leaves out a member, or a directory above it. */
static int is_excluded(const struct loading *loading, const struct member *member)
{
    struct selection *selection = loading->source->selection;
    if (!selection_omits(selection) || !member->parent)
        return 0;
    CLEANUP(buffer_free) struct buffer buffer = {0};
    TRY(member_path(member, &buffer));
    char *path = (char *)buffer.data;
    for (bool is_directory = member_is_directory(member);; is_directory = true) {
        int excluded = selection_excludes(selection, path, is_directory);
        if (excluded)
            return excluded;
        char *slash = strrchr(path, '/');
        if (!slash)
            return 0;
        *slash = '\0';
    }
}

static int load_file(struct loading *loading, struct archive_entry *entry, struct member *member)
{
    const char *flaw = find_unstorable(entry);
    if (!flaw && input_is_zip(loading->input) && member->file && !S_ISDIR(member->file->mode))
        flaw = "the zip has two members of this name";
    if (flaw)
        return cause_set(&loading->reason, -EINVAL, "%s", flaw);
    struct member_file *file = malloc(sizeof *file);
    if (!file)
        return -ENOMEM;
    *file = describe(loading, entry);
    TRY(member_set_file(member, file, &loading->reason));

    int excluded = is_excluded(loading, member);
    TRY(excluded);
    if (excluded)
        file->data.spool = loading->loaded->excluded;
    int error = read_body(loading, entry, file);
    file->dropped = excluded && error == -EOVERFLOW;
    return file->dropped ? 0 : error;
}

static int load_entry(struct loading *loading, struct archive_entry *entry, const char *path)
{
    struct members *members = &loading->loaded->members;
    struct member *member;
    TRY(check_text(loading, path));
    TRY(members_obtain(members, path, &member, &loading->reason));
    if (members->name_bytes > loading->source->geometry->pages * PAGE_BYTES)
        return -EOVERFLOW;
    const char *linked = archive_entry_hardlink(entry);
    return linked ? members_link(members, member, linked, &loading->reason)
                  : load_file(loading, entry, member);
}

static int load_all(struct loading *loading, struct cause *cause)
{
    struct archive_entry *entry;
    int found;
    while ((found = input_next(loading->input, &entry, cause)) > 0) {
        const char *path = archive_entry_pathname(entry);
        if (!path || !*path)
            return cause_set(cause, -EINVAL, "the archive is damaged: a member has no name");
        int error = load_entry(loading, entry, path);
        if (error < 0)
            return cause_set(cause, error, "%.200s: %s", path, cause_text(&loading->reason, error));
    }
    return found < 0 ? found : members_finish(&loading->loaded->members, cause);
}

int archive_load(const struct archive_source *source, struct loaded_archive *loaded,
                 struct cause *cause)
{
    const struct geometry *geometry = source->geometry;
    size_t piece_max = max_u64(geometry->chunk_size, XATTR_BYTES_MAX);
    TRY(members_init(&loaded->members));
    TRY(spool_new(source->scratch, piece_max, geometry->pages * PAGE_BYTES, &loaded->spool));
    TRY(spool_new(source->scratch, piece_max, geometry->pages * PAGE_BYTES, &loaded->excluded));
    AUTO_FREE uint8_t *chunk = malloc(geometry->chunk_size);
    if (!chunk)
        return -ENOMEM;
    CLEANUP(input_close_at) struct archive_input *input = NULL;
    int error = input_open(source, &input, cause);
    if (!error)
        error = load_all(
            &(struct loading){.source = source, .loaded = loaded, .input = input, .chunk = chunk},
            cause);
    if (error == -EOVERFLOW)
        return cause_set(cause, error,
                         "the archive does not fit: it holds more than the image's size");
    return error;
}

void loaded_archive_free(struct loaded_archive *loaded)
{
    members_free(&loaded->members);
    spool_free_at(&loaded->spool);
    spool_free_at(&loaded->excluded);
}
