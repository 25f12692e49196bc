#include "fs/transfer/archive/load.h"

#include "fs/transfer/archive/decompress.h"
#include "fs/transfer/archive/reader.h"
#include "fs/transfer/archive/tar/header.h"

#include <errno.h>
#include <string.h>
#include <sys/sysmacros.h>

/* What Linux has room for. */
enum { MAJOR_MAX = (1 << 12) - 1, MINOR_MAX = (1 << 20) - 1 };
enum { COMPRESSIONS_MAX = 8 };

struct loading {
    const struct archive_source *source;
    struct loaded_archive *loaded;
    struct archive_input input;
    struct archive_reader *reader;
    struct archive_item item;
    uint64_t files;
    uint64_t bytes;

    /* The chunk of the current file that is being put together. */
    uint8_t *chunk;
    uint64_t chunk_index;
    size_t chunk_used;
};

/* Data */

static int flush_chunk(struct loading *loading, struct member_file *file)
{
    size_t size = loading->chunk_used;
    loading->chunk_used = 0;
    return spooled_stream_put(&file->data, loading->chunk_index, loading->chunk, size);
}

static int take_piece(struct loading *loading, struct member_file *file, const uint8_t *data,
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

static int load_data(struct loading *loading, struct member_file *file)
{
    spooled_stream_free(&file->data);
    file->size = loading->item.size;
    loading->chunk_used = 0;
    const uint8_t *data;
    uint64_t offset;
    for (ssize_t size; (size = loading->reader->read(loading->reader, &data, &offset));) {
        TRY(size);
        TRY(take_piece(loading, file, data, size, offset));
        loading->bytes += size;
        progress_show(loading->source->progress, "reading bytes", loading->bytes, 0);
    }
    return flush_chunk(loading, file);
}

static int load_body(struct loading *loading, struct member_file *file)
{
    const struct archive_item *item = &loading->item;
    struct spool *spool = file->data.spool;
    TRY(spool_put(spool, item->xattrs.data, item->xattrs.size, &file->xattrs));
    if (!S_ISLNK(file->mode))
        return S_ISREG(file->mode) ? load_data(loading, file) : 0;
    file->size = strlen((const char *)item->target.data);
    return spool_put(spool, item->target.data, file->size, &file->target);
}

/* Members */

/* Says what in an item no volume can store, or returns NULL. */
static const char *find_unstorable(const struct loading *loading, const struct member *member)
{
    const struct archive_item *item = &loading->item;
    const struct selection *selection = loading->source->selection;
    if (!type_is_known(item->mode))
        return "its type is unknown";
    if (((uint64_t)item->uid >= UINT32_MAX || (uint64_t)item->gid >= UINT32_MAX) &&
        !(selection && selection->has_owner))
        return "its owner or group is out of range; --owner gives it another";
    if ((uint64_t)item->size > BODY_BYTES_MAX)
        return "it is too large";
    if ((uint64_t)item->major > MAJOR_MAX || (uint64_t)item->minor > MINOR_MAX)
        return "its device number is out of range";
    if (S_ISLNK(item->mode) && (!*item->target.data || item->target.size > TARGET_BYTES_MAX + 1))
        return "a symlink's target needs 1 to 4095 bytes";
    if (item->xattrs.size > XATTR_BYTES_MAX)
        return "its extended attributes exceed 128 KiB in all";
    if (loading->reader->is_zip && member->file && !S_ISDIR(member->file->mode))
        return "the zip has two members of this name; --exclude leaves out both";
    return NULL;
}

static struct member_file describe(struct loading *loading, struct spool *spool)
{
    const struct archive_item *item = &loading->item;
    bool is_device = S_ISCHR(item->mode) || S_ISBLK(item->mode);
    return (struct member_file){
        .mode = S_ISLNK(item->mode) ? S_IFLNK | ACCESSPERMS : item->mode,
        .uid = (uid_t)item->uid,
        .gid = (gid_t)item->gid,
        .device = is_device ? makedev(item->major, item->minor) : 0,
        .number = ++loading->files,
        .time = item->time,
        .has_time = item->has_time,
        .data = {spool, loading->source->geometry->chunk_size},
    };
}

static void note_flaw(struct archive_item *item, const char *text)
{
    if (text && !item->flaw)
        item->flaw = cause_set(&item->flaw_cause, -EINVAL, "%s", text);
}

/* An excluded file is kept, if it can be, for a hard link that may yet come. */
static int load_file(struct loading *loading, struct member *member)
{
    struct archive_item *item = &loading->item;
    struct loaded_archive *loaded = loading->loaded;
    if (!item->flaw)
        note_flaw(item, find_unstorable(loading, member));
    struct member_file *file = malloc(sizeof *file);
    if (!file)
        return -ENOMEM;
    *file = describe(loading, member->is_excluded ? loaded->excluded : loaded->spool);
    struct cause refusal;
    if (member_set_file(member, file, &refusal) < 0) {
        note_flaw(item, refusal.text);
        return 0;
    }
    file->dropped = !S_ISDIR(file->mode);
    if (item->flaw || (member->is_excluded && loading->reader->is_zip))
        return 0;
    int error = load_body(loading, file);
    file->dropped &= error < 0;
    return member->is_excluded && error == -ERR_OVERFULL ? 0 : error;
}

static int load_hard_link(struct loading *loading, struct member *member)
{
    struct archive_item *item = &loading->item;
    struct cause refusal;
    int error =
        members_link(&loading->loaded->members, member, (char *)item->target.data, &refusal);
    if (error == -EINVAL)
        note_flaw(item, refusal.text);
    if (error < 0 || !item->size)
        return error == -EINVAL ? 0 : error;
    if (member->file && S_ISREG(member->file->mode) && (uint64_t)item->size <= BODY_BYTES_MAX)
        return load_data(loading, member->file);
    return cause_set(loading->input.stream->cause, -EINVAL,
                     "it is a hard link with data, but not to a regular file that came before");
}

/* Returns 1 if the selection leaves out an item's path, or a directory above it. */
static int is_excluded(const struct loading *loading)
{
    struct selection *selection = loading->source->selection;
    if (!selection_omits(selection))
        return 0;
    AUTO_FREE char *path = malloc(loading->item.path.size);
    if (!path)
        return -ENOMEM;
    char *end = path;
    const char *name = (const char *)loading->item.path.data;
    for (size_t size; *(name += strspn(name, "/")); name += size) {
        size = strcspn(name, "/");
        if (size == 1 && *name == '.')
            continue;
        if (end > path)
            *end++ = '/';
        end = mempcpy(end, name, size);
        *end = '\0';
        bool is_directory = S_ISDIR(loading->item.mode) || name[size + strspn(name + size, "/")];
        int excluded = selection_excludes(selection, path, is_directory);
        if (excluded)
            return excluded;
    }
    return 0;
}

/* What is wrong with only this member becomes its flaw, which does no harm if it is excluded. */
static int load_item(struct loading *loading, struct cause *reason)
{
    struct archive_item *item = &loading->item;
    struct members *members = &loading->loaded->members;
    int excluded = is_excluded(loading);
    TRY(excluded);
    struct member *member;
    struct cause refusal;
    int error = members_obtain(members, (const char *)item->path.data, &member, &refusal);
    if (error == -EINVAL) {
        note_flaw(item, refusal.text);
    } else {
        TRY(error);
        if (members->name_bytes > loading->source->geometry->pages * PAGE_BYTES)
            return -ERR_OVERFULL;
        member->is_excluded = excluded;
        TRY(item->is_hard_link ? load_hard_link(loading, member) : load_file(loading, member));
    }
    *reason = item->flaw && !excluded ? item->flaw_cause : (struct cause){0};
    return excluded ? 0 : item->flaw;
}

/* The whole archive */

static int open_reader(struct loading *loading, struct cause *cause)
{
    struct archive_input *input = &loading->input;
    TRY(charset_open(&input->charset, loading->source->charset, cause));
    TRY(stream_from_fd(loading->source->fd, cause, &input->stream));
    for (int layers = 0; layers < COMPRESSIONS_MAX; layers++) {
        const uint8_t *head;
        ssize_t size = stream_peek(input->stream, TAR_BLOCK, &head);
        TRY(size);
        if (!size)
            return cause_set(cause, -EINVAL, "it is empty, and so no archive");
        if (tar_is_boundary(head, size))
            return tar_reader_new(input, &loading->reader);
        int is_compressed = decompress_detect(&input->stream);
        TRY(is_compressed);
        if (!is_compressed)
            return zip_reader_new(input, &loading->reader);
    }
    return cause_set(cause, -EINVAL, "it has too many layers of compression");
}

static void item_free(struct archive_item *item)
{
    buffer_free(&item->path);
    buffer_free(&item->target);
    buffer_free(&item->xattrs);
    *item = (struct archive_item){0};
}

static int load_all(struct loading *loading, struct cause *cause)
{
    TRY(open_reader(loading, cause));
    struct archive_item *item = &loading->item;
    for (int found; (found = loading->reader->next(loading->reader, item)); item_free(item)) {
        TRY(found);
        const char *path = (const char *)item->path.data;
        if (!*path)
            return cause_set(cause, -EINVAL, "the archive is damaged: a member has no name");
        loading->source->notes->has_members = true;
        int error = load_item(loading, cause);
        struct cause reason = *cause;
        if (error < 0)
            return cause_at(cause, error, path, cause_text(&reason, error));
    }
    return members_finish(&loading->loaded->members, cause);
}

static void loading_free(struct loading *loading)
{
    if (loading->reader)
        loading->reader->close(loading->reader);
    stream_free_at(&loading->input.stream);
    charset_close(&loading->input.charset);
    item_free(&loading->item);
    free(loading->chunk);
}

int archive_load(const struct archive_source *source, struct loaded_archive *loaded,
                 struct cause *cause)
{
    const struct geometry *geometry = source->geometry;
    size_t piece_max = max_u64(geometry->chunk_size, XATTR_BYTES_MAX);
    uint64_t limit = geometry->pages * PAGE_BYTES;
    TRY(members_init(&loaded->members));
    TRY(spool_new(source->scratch, piece_max, limit, cause, &loaded->spool));
    TRY(spool_new(source->scratch, piece_max, limit, cause, &loaded->excluded));
    CLEANUP(loading_free)
    struct loading loading = {source, loaded, {source}, .chunk = malloc(geometry->chunk_size)};
    int error = loading.chunk ? load_all(&loading, cause) : -ENOMEM;
    if (error == -ERR_OVERFULL)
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
