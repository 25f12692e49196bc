/*
 * Reads a tar. A member is a header and its data, after any number of extensions: members whose
 * data overrides that header. Two blocks of zeros mark the end, and another tar may follow them.
 */
#include "fs/transfer/archive/reader.h"
#include "fs/transfer/archive/tar/acl.h"
#include "fs/transfer/archive/tar/sparse.h"

#include <inttypes.h>
#include <string.h>

enum { EXTENSION_BYTES_MAX = 16 << 20 };

struct tar_reader {
    struct archive_reader reader;
    const struct archive_input *input;
    struct stream *stream;
    struct pax global;
    bool has_members;

    /* The current member. */
    uint8_t block[TAR_BLOCK];
    struct tar_header header;
    struct pax pax;
    bool has_pax;
    struct sparse_map map;
    size_t run;   /* the first that has data left */
    uint64_t end; /* of its data, in the stream */
};

static int damaged(const struct tar_reader *tar, const char *what)
{
    return cause_set(tar->stream->cause, -EINVAL,
                     "the archive is damaged near byte %" PRIu64 " of the tar: %s",
                     tar->stream->position, what);
}

/* The end */

/* Only its compression can say that a tar without an end marker has not been cut short. */
static int end_without_marker(struct tar_reader *tar)
{
    if (!tar->stream->checks_end)
        return cause_set(tar->stream->cause, -EINVAL,
                         "the archive is cut short: its end marker is missing");
    return cause_set(&tar->input->source->notes->warning, 0,
                     "the tar lacks its end marker, so its writer may have stopped early");
}

/* Bytes after the end are left out, unless a header among them shows that they are members. */
static int end_with_other_bytes(struct tar_reader *tar)
{
    if (!tar->has_members)
        return cause_set(tar->stream->cause, -EINVAL, NO_ARCHIVE_TEXT);
    uint64_t start = tar->stream->position;
    const uint8_t *data;
    for (ssize_t size; (size = stream_peek(tar->stream, TAR_BLOCK, &data));) {
        TRY(size);
        if (size >= TAR_BLOCK && tar_is_header(data))
            return damaged(tar, "a member follows bytes that are no part of a tar");
        stream_advance(tar->stream, min_u64(size, TAR_BLOCK));
    }
    return cause_set(&tar->input->source->notes->warning, 0,
                     "%" PRIu64 " bytes after the end of the tar are left out",
                     tar->stream->position - start);
}

/* Moves past any zeros. Returns 1 before what should be a header, or 0 at the end. */
static int find_header(struct tar_reader *tar)
{
    uint64_t zeros = 0;
    const uint8_t *data;
    ssize_t size;
    while ((size = stream_peek(tar->stream, TAR_BLOCK, &data)) > 0) {
        size = (ssize_t)min_u64(size, TAR_BLOCK);
        if (bytes_trim(data, size))
            break;
        stream_advance(tar->stream, size);
        zeros += size;
    }
    TRY(size);
    if (!size)
        return zeros < TAR_END_MARKER ? end_without_marker(tar) : 0;
    if (zeros < TAR_END_MARKER)
        return zeros ? damaged(tar, "a header has been overwritten with zeros") : 1;
    pax_free(&tar->global);
    return tar_is_boundary(data, size) ? 1 : end_with_other_bytes(tar);
}

/* Headers */

static int read_header(struct tar_reader *tar)
{
    const uint8_t *data;
    ssize_t size = stream_peek(tar->stream, TAR_BLOCK, &data);
    TRY(size);
    if (size >= TAR_BLOCK) {
        memcpy(tar->block, data, TAR_BLOCK);
        if (!tar_header_decode(tar->block, &tar->header))
            return damaged(tar, "a header fails its checksum, or is not valid");
    }
    return stream_consume(tar->stream, TAR_BLOCK, NULL);
}

/* Solaris gives a kind and a count, a NUL, and the rules of both ACLs in one list. */
static int take_solaris_acl(struct pax *pax, const char *text, size_t size)
{
    enum { KIND_SHIFT = 18, POSIX_KIND = 1 };
    if (strlen(text) == size || strtoul(text, NULL, 8) >> KIND_SHIFT != POSIX_KIND)
        return 0;
    for (const char *rule = text + strlen(text) + 1; *rule; rule += *rule == ',') {
        bool is_default = strncmp(rule, "default", strlen("default")) == 0;
        if (is_default)
            rule += strlen("default") + (rule[strlen("default")] == ':');
        struct buffer *acl = &pax->values[is_default ? PAX_ACL_DEFAULT : PAX_ACL_ACCESS];
        if (acl->size)
            acl->data[acl->size - 1] = ',';
        write_bytes(acl, rule, strcspn(rule, ","));
        write_uint(acl, 0, 1);
        TRY(write_end(acl));
        rule += strcspn(rule, ",");
    }
    return 0;
}

/* A long name goes straight into the item, where pax records may still override it. */
static int read_extension(struct tar_reader *tar, struct archive_item *item)
{
    char type = tar->header.type;
    uint64_t size = tar->header.size;
    if (size > EXTENSION_BYTES_MAX)
        return damaged(tar, "an extended header has more than 16 MiB");
    CLEANUP(buffer_free) struct buffer data = {0};
    TRY(stream_consume(tar->stream, size, &data));
    TRY(stream_consume(tar->stream, tar_padding(size), NULL));
    write_uint(&data, 0, 1);
    TRY(write_end(&data));
    const char *text = (const char *)data.data;
    if (type == TAR_GNU_LONG_PATH || type == TAR_GNU_LONG_TARGET)
        return text_set(type == TAR_GNU_LONG_PATH ? &item->path : &item->target, text,
                        strlen(text));
    if (type == TAR_SOLARIS_ACL)
        return take_solaris_acl(&tar->pax, text, size);
    if (type == TAR_GNU_LABEL)
        return 0;
    tar->has_pax |= type != TAR_PAX_GLOBAL;
    int error = pax_decode(type == TAR_PAX_GLOBAL ? &tar->global : &tar->pax, &data);
    return error == -EINVAL ? damaged(tar, "a pax record is malformed") : error;
}

/* Returns 1 once it has read the header of a member itself, or 0 at the end. */
static int read_headers(struct tar_reader *tar, struct archive_item *item)
{
    static const char extensions[] = {
        TAR_PAX,           TAR_PAX_GLOBAL,      TAR_SOLARIS_PAX, TAR_SOLARIS_ACL,
        TAR_GNU_LONG_PATH, TAR_GNU_LONG_TARGET, TAR_GNU_LABEL,
    };
    for (bool is_begun = false;;) {
        int found = is_begun ? 1 : find_header(tar);
        if (found <= 0)
            return found;
        TRY(read_header(tar));
        if (!memchr(extensions, tar->header.type, sizeof extensions))
            return 1;
        TRY(read_extension(tar, item));
        is_begun =
            tar->header.type != TAR_GNU_LABEL && (is_begun || tar->header.type != TAR_PAX_GLOBAL);
    }
}

/* A member */

/* Its type, mode, owner, device number, size and time: from pax records, or else the header. */
static int read_status(struct tar_reader *tar, struct archive_item *item)
{
    const struct tar_header *header = &tar->header;
    const struct pax *pax = &tar->pax;
    item->is_hard_link = header->type == TAR_HARD_LINK;
    item->mode = tar_type_to_mode(header->type) | (header->mode & ALLPERMS);
    item->uid = header->uid;
    item->gid = header->gid;
    item->major = header->major;
    item->minor = header->minor;
    item->size = header->size;
    item->time = (struct timespec){header->time};
    if (!pax_number(pax, PAX_UID, &item->uid) || !pax_number(pax, PAX_GID, &item->gid) ||
        !pax_number(pax, PAX_MAJOR, &item->major) || !pax_number(pax, PAX_MINOR, &item->minor) ||
        !pax_number(pax, PAX_SIZE, &item->size) || !pax_time(pax, PAX_MTIME, &item->time) ||
        item->size < 0)
        return damaged(tar, "a number in a pax record is malformed");
    const char *changed = pax_text(pax, PAX_CTIME);
    item->has_time = !changed || strcmp(changed, PAX_TIMELESS) != 0;
    return 0;
}

/* A hard link may bring its file's data, but old programs give the size and no data. */
static int measure_hard_link(struct tar_reader *tar, struct archive_item *item)
{
    const uint8_t *data;
    ssize_t size = stream_peek(tar->stream, TAR_BLOCK, &data);
    TRY(size);
    if (!item->size || !tar_is_boundary(data, size))
        return 0;
    item->size = 0;
    return tar->has_pax ? damaged(tar, "a hard link has a size, and may or may not have data") : 0;
}

static int locate_data(struct tar_reader *tar, struct archive_item *item)
{
    if (tar->header.type == TAR_GNU_CONTINUED || pax_text(&tar->pax, PAX_VOLUME_OFFSET))
        return cause_set(tar->stream->cause, -EINVAL,
                         "it is a later volume of a tar; 'tar -x -M' extracts them all together");
    if (item->is_hard_link)
        TRY(measure_hard_link(tar, item));
    /* The oldest tars have no type for a directory. */
    else if (S_ISREG(item->mode) && item->path.size > 1 &&
             item->path.data[item->path.size - 2] == '/')
        item->mode = S_IFDIR | (item->mode & ALLPERMS);
    bool has_data = S_ISREG(item->mode) || tar->header.type == TAR_GNU_DIRECTORY;
    TRY(sparse_map_read(&tar->map, tar->stream, tar->block, &tar->pax, has_data ? item->size : 0));
    tar->run = 0;
    tar->end = tar->stream->position + tar->map.data_size;
    item->size = tar->map.file_size;
    return 0;
}

/* A pax record is UTF-8 unless it says otherwise, or plainly is not. Returns 1 for other names. */
static int choose_name(struct tar_reader *tar, const char *record, const char *field,
                       struct buffer *name)
{
    if (record || !name->size)
        TRY(text_set(name, record ? record : field, strlen(record ? record : field)));
    const char *charset = pax_text(&tar->pax, PAX_CHARSET);
    return !record || (charset && strcmp(charset, "BINARY") == 0) || !text_is_utf8(record);
}

static int read_names(struct tar_reader *tar, struct archive_item *item)
{
    const char *path = pax_text(&tar->pax, PAX_SPARSE_PATH);
    int path_is_raw = choose_name(tar, path ? path : pax_text(&tar->pax, PAX_PATH),
                                  tar->header.path, &item->path);
    int target_is_raw =
        choose_name(tar, pax_text(&tar->pax, PAX_TARGET), tar->header.target, &item->target);
    if (path_is_raw < 0 || target_is_raw < 0)
        return -ENOMEM;
    if (path_is_raw)
        TRY(text_convert(&item->path, &tar->input->charset, &item->flaw_cause));
    if (target_is_raw && (item->is_hard_link || S_ISLNK(item->mode)))
        TRY(text_convert(&item->target, &tar->input->charset, &item->flaw_cause));
    return 0;
}

static int read_xattrs(struct tar_reader *tar, struct archive_item *item)
{
    const struct pax *sources[] = {&tar->global, &tar->pax};
    for (size_t i = 0; i < 2; i++) {
        if (sources[i]->flaw)
            return cause_set(&item->flaw_cause, -EINVAL, "%s", sources[i]->flaw);
        struct xattr xattr;
        for (struct reader list = xattr_reader(&sources[i]->xattrs); xattr_take(&list, &xattr);)
            TRY(xattrs_put(&item->xattrs, xattr.name, &xattr.value));
    }
    return acl_import(pax_text(&tar->pax, PAX_ACL_ACCESS), pax_text(&tar->pax, PAX_ACL_DEFAULT),
                      &item->xattrs, &item->mode, &item->flaw_cause);
}

static int tar_next(struct archive_reader *reader, struct archive_item *item)
{
    struct tar_reader *tar = (struct tar_reader *)reader;
    TRY(stream_consume(tar->stream, tar->end + tar_padding(tar->end) - tar->stream->position,
                       NULL));
    pax_free(&tar->pax);
    tar->pax.global = &tar->global;
    tar->has_pax = false;
    int found = read_headers(tar, item);
    if (found <= 0)
        return found;
    tar->has_members = true;
    TRY(read_status(tar, item));
    item->flaw = read_names(tar, item);
    if (item->flaw == -ENOMEM)
        return -ENOMEM;
    TRY(locate_data(tar, item));
    if (!item->flaw && !item->is_hard_link)
        item->flaw = read_xattrs(tar, item);
    return item->flaw == -ENOMEM ? -ENOMEM : 1;
}

static ssize_t tar_read(struct archive_reader *reader, const uint8_t **data, uint64_t *offset)
{
    struct tar_reader *tar = (struct tar_reader *)reader;
    if (tar->run == tar->map.runs.count)
        return 0;
    struct data_run *run = &tar->map.runs.items[tar->run];
    ssize_t size = stream_require(tar->stream, run->end - run->start, data);
    TRY(size);
    *offset = run->start;
    run->start += size;
    tar->run += run->start == run->end;
    return size;
}

static void tar_close(struct archive_reader *reader)
{
    struct tar_reader *tar = (struct tar_reader *)reader;
    pax_free(&tar->global);
    pax_free(&tar->pax);
    vector_free(&tar->map.runs);
    free(tar);
}

int tar_reader_new(const struct archive_input *input, struct archive_reader **reader)
{
    struct tar_reader *tar = malloc(sizeof *tar);
    if (!tar)
        return -ENOMEM;
    *tar = (struct tar_reader){{tar_next, tar_read, tar_close}, input, input->stream};
    *reader = &tar->reader;
    return 0;
}
