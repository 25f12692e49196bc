/* A volume as a pax archive: each directory before what it holds, and names in byte order. */
#include "fs/transfer/archive/archive.h"
#include "fs/transfer/archive/charset.h"
#include "fs/transfer/archive/compress.h"
#include "fs/transfer/archive/tar/acl.h"
#include "fs/transfer/archive/tar/sparse.h"
#include "fs/transfer/tree/linked_files.h"

#include <stdio.h>
#include <string.h>
#include <sys/sysmacros.h>

enum { BLOCK_BYTES = 1 << 20, ID_MAX = 07777777 };
/* The largest size or time that a header has in octal. */
#define NUMBER_MAX INT64_C(077777777777)

struct tar_writer {
    const struct unpack_options *options;
    struct file_tree *tree;
    struct compressor *out;
    struct hash_table links; /* each with the path of its first name */
    bool inside_member;      /* a failure now cannot be passed over */
    uint64_t bytes;

    /* The current member. */
    struct tar_header header;
    struct buffer records;
    struct sparse_map map;
    struct buffer map_blocks; /* if it is sparse */
    uint8_t block[BLOCK_BYTES];
};

static int write_padding(struct tar_writer *writer, uint64_t size)
{
    static const uint8_t zeros[TAR_BLOCK];
    return compressor_write(writer->out, zeros, tar_padding(size));
}

/* Describing a member */

/* Whether a name is UTF-8 that no reader would change by composing its accents. */
static bool is_composed_text(const char *name)
{
    CLEANUP(buffer_free) struct buffer text = {0};
    return text_set(&text, name, strlen(name)) == 0 && text_compose(&text) == 0 &&
           strcmp((const char *)text.data, name) == 0;
}

static bool is_ascii(const char *name)
{
    while (*name && !(*name & 0x80))
        name++;
    return !*name;
}

/* Every reader keeps the bytes of a header's field, and takes a record for text unless it is marked
 * as binary. Returns whether that mark is needed. */
static bool describe_name(struct tar_writer *writer, enum pax_key key, const char *name,
                          char *field)
{
    snprintf(field, TAR_NAME_MAX + 1, "%s", name);
    bool fits = strlen(name) <= TAR_NAME_MAX;
    bool is_text = is_ascii(name) || is_composed_text(name);
    if (!fits || (is_text && !is_ascii(name)))
        pax_write_text(&writer->records, key, name);
    return !fits && !is_text;
}

static void describe_number(struct tar_writer *writer, enum pax_key key, int64_t value, int64_t max)
{
    if (value > max)
        pax_write_number(&writer->records, key, value);
}

/* 7-Zip and BusyBox extract a sparse member as it is stored, under the name in its header. */
static int describe_data(struct tar_writer *writer, const char *path)
{
    struct sparse_map *map = &writer->map;
    TRY(sparse_map_of_file(map, writer->tree));
    uint64_t holes = map->file_size - map->data_size;
    if (holes && holes >= writer->options->sparse_holes_min) {
        sparse_map_write(map, path, &writer->records, &writer->map_blocks);
        TRY(write_end(&writer->map_blocks));
    } else {
        map->runs.count = 0;
        map->data_size = map->file_size;
        TRY(vector_push(&map->runs, (struct data_run){0, map->file_size}));
    }
    writer->header.size = (int64_t)writer->map_blocks.size + map->data_size;
    describe_number(writer, PAX_SIZE, writer->header.size, NUMBER_MAX);
    return 0;
}

static int describe_names(struct tar_writer *writer, const char *target)
{
    struct tar_header *header = &writer->header;
    const char *path = (const char *)writer->tree->path.data;
    AUTO_FREE char *full = NULL;
    if (asprintf(&full, "%s%s", path, S_ISDIR(writer->tree->file.stat.st_mode) ? "/" : "") < 0) {
        full = NULL;
        return -ENOMEM;
    }
    bool is_binary = describe_name(writer, PAX_TARGET, target, header->target);
    if (writer->map_blocks.size) {
        snprintf(header->path, sizeof header->path, "./GNUSparseFile.0/%.82s", path + strlen("./"));
        is_binary = !is_composed_text(path);
    } else {
        is_binary |= describe_name(writer, PAX_PATH, full, header->path);
    }
    if (is_binary)
        pax_write_text(&writer->records, PAX_CHARSET, "BINARY");
    return 0;
}

static int describe_attributes(struct tar_writer *writer)
{
    const struct tree_file *file = &writer->tree->file;
    struct timespec time = file->has_time ? file->stat.st_mtim : (struct timespec){0};
    writer->header.time = time.tv_sec;
    if (time.tv_nsec || time.tv_sec < 0 || time.tv_sec > NUMBER_MAX)
        pax_write_time(&writer->records, PAX_MTIME, time);
    if (!file->has_time && writer->options->stores_times)
        pax_write_text(&writer->records, PAX_CTIME, PAX_TIMELESS);
    describe_number(writer, PAX_UID, writer->header.uid = file->stat.st_uid, ID_MAX);
    describe_number(writer, PAX_GID, writer->header.gid = file->stat.st_gid, ID_MAX);

    struct xattr xattr;
    for (struct reader list = xattr_reader(&file->xattrs); xattr_take(&list, &xattr);) {
        if (!xattr_is_acl(xattr.name))
            pax_write_xattr(&writer->records, &xattr);
    }
    mode_t mode = file->stat.st_mode;
    TRY(acl_export(&file->xattrs, &mode, &writer->records));
    writer->header.mode = mode & ALLPERMS;
    return 0;
}

/* `linked` is the path of an earlier name of the file, or NULL. */
static int describe(struct tar_writer *writer, const char *linked)
{
    const struct tree_file *file = &writer->tree->file;
    mode_t mode = file->stat.st_mode;
    writer->records.size = writer->map_blocks.size = writer->map.runs.count = 0;
    writer->header = (struct tar_header){
        .type = linked ? TAR_HARD_LINK : tar_type_from_mode(mode),
        .major = major(file->stat.st_rdev),
        .minor = minor(file->stat.st_rdev),
    };
    if (writer->header.type == TAR_REGULAR)
        TRY(describe_data(writer, (const char *)writer->tree->path.data));
    TRY(describe_names(writer, linked ? linked : S_ISLNK(mode) ? file->target : ""));
    TRY(describe_attributes(writer));
    return write_end(&writer->records);
}

/* Writing it */

static int write_header(struct tar_writer *writer, const struct tar_header *header)
{
    uint8_t block[TAR_BLOCK];
    tar_header_encode(header, block);
    return compressor_write(writer->out, block, sizeof block);
}

/* All that comes before the data, unless it has been written. */
static int begin_member(struct tar_writer *writer)
{
    if (writer->inside_member)
        return 0;
    writer->inside_member = true;
    const struct buffer *records = &writer->records;
    if (records->size) {
        TRY(write_header(writer, &(struct tar_header){"./PaxHeader", .type = TAR_PAX, .mode = 0600,
                                                      .size = (int64_t)records->size}));
        TRY(compressor_write(writer->out, records->data, records->size));
        TRY(write_padding(writer, records->size));
    }
    TRY(write_header(writer, &writer->header));
    return compressor_write(writer->out, writer->map_blocks.data, writer->map_blocks.size);
}

/* The header is written only once the first block has been read, so that damage to a file of one
 * block costs just that file. After that there is no taking the file back. */
static int write_member(struct tar_writer *writer, const char *linked)
{
    TRY(describe(writer, linked));
    for (size_t i = 0; i < writer->map.runs.count; i++) {
        struct data_run run = writer->map.runs.items[i];
        for (uint64_t at = run.start; at < run.end; at += BLOCK_BYTES) {
            size_t size = min_u64(BLOCK_BYTES, run.end - at);
            TRY(file_tree_read(writer->tree, writer->block, size, at));
            TRY(begin_member(writer));
            TRY(compressor_write(writer->out, writer->block, size));
            writer->bytes += size;
            progress_show(writer->options->progress, "unpacking bytes", writer->bytes, 0);
        }
    }
    TRY(begin_member(writer));
    TRY(write_padding(writer, writer->header.size));
    writer->inside_member = false;
    if (writer->map_blocks.size)
        writer->options->on_sparse(writer->options->context, file_tree_path(writer->tree));
    return 0;
}

/* The walk */

static int visit_file(void *context, const char *name)
{
    (void)name;
    struct tar_writer *writer = context;
    const struct stat *stat = &writer->tree->file.stat;
    if (S_ISSOCK(stat->st_mode))
        return -ENOTSUP;
    struct linked_file *linked = linked_files_find(&writer->links, stat);
    TRY(write_member(writer, linked ? linked->path : NULL));
    if (linked)
        linked_files_meet(&writer->links, linked);
    else if (stat->st_nlink > 1)
        return linked_files_add(&writer->links, stat, NULL, (const char *)writer->tree->path.data);
    return 0;
}

static int visit_trouble(void *context, int error)
{
    struct tar_writer *writer = context;
    if (writer->inside_member || error == -ENOMEM)
        return error;
    struct cause reason;
    struct cause cause;
    cause_set(&reason, error, "cannot restore it: %s",
              error == -ENOTSUP ? "a tar cannot hold a socket"
                                : file_tree_error_text(writer->tree, error));
    file_tree_blame(writer->tree, error, reason.text, &cause);
    writer->options->on_loss(writer->options->context, error, &cause);
    return 0;
}

/* Damaged attributes cost a directory nothing else. The walk reports them as it leaves. */
static int visit_enter(void *context, const char *name)
{
    (void)name;
    struct tar_writer *writer = context;
    int error = file_tree_open(writer->tree, ".");
    return error < 0 && error != -ERR_DAMAGED ? error : write_member(writer, NULL);
}

static int visit_leave(void *context, const char *name)
{
    (void)context;
    (void)name;
    return 0;
}

static void tar_writer_free(struct tar_writer *writer)
{
    compressor_free_at(&writer->out);
    linked_files_free(&writer->links);
    file_tree_free_at(&writer->tree);
    buffer_free(&writer->records);
    buffer_free(&writer->map_blocks);
    vector_free(&writer->map.runs);
    free(writer);
}

DEFINE_CLEANUP(struct tar_writer, tar_writer_free)

int transfer_to_archive(struct volume *volume, int fd, const struct unpack_options *options,
                        struct cause *cause)
{
    static const struct tree_visitor visitor = {visit_enter, visit_file, visit_leave,
                                                visit_trouble};
    static const uint8_t end_marker[TAR_END_MARKER];
    CLEANUP(tar_writer_free_at) struct tar_writer *writer = calloc(1, sizeof *writer);
    if (!writer)
        return -ENOMEM;
    writer->options = options;
    TRY(linked_files_init(&writer->links));
    TRY(file_tree_from_volume(volume, volume_root(volume), ".", &writer->tree));
    writer->tree->selection = options->selection;
    TRY(compressor_new(fd, options->destination, cause, &writer->out));
    TRY(file_tree_walk(writer->tree, &visitor, writer, cause));
    TRY(compressor_write(writer->out, end_marker, sizeof end_marker));
    return compressor_finish(writer->out);
}
