/* A loaded archive as a file tree. */
#include "fs/transfer/archive/load.h"
#include "fs/transfer/tree/host.h"

#include <string.h>

struct archive_tree {
    struct file_tree tree;
    struct loaded_archive loaded;
    const struct member *directory;
    const struct member_file *file; /* the open one */
    struct member_file implied;     /* stands for each directory that has no member of its own */
};

static struct archive_tree *archive_of(struct file_tree *tree)
{
    return CONTAINER_OF(tree, struct archive_tree, tree);
}

static int archive_tree_list(struct file_tree *tree, const char *after, struct buffer *names,
                             bool *more)
{
    (void)after;
    *more = false;
    CLEANUP(buffer_free) struct buffer found = {0};
    size_t count = 0;
    const struct member *member = archive_of(tree)->directory->first_child;
    for (; member; member = member->next_sibling, count++)
        write_bytes(&found, member->name, strlen(member->name) + 1);
    TRY(write_end(&found));
    return names_sort(&found, count, names);
}

static int load_spooled(const struct member_file *file, struct tree_file *out)
{
    const uint8_t *bytes;
    ssize_t size = spool_get(file->data.spool, file->target, &bytes);
    TRY(size);
    *(char *)mempcpy(out->target, bytes, size) = '\0';
    size = spool_get(file->data.spool, file->xattrs, &bytes);
    TRY(size);
    out->xattrs.size = 0;
    write_bytes(&out->xattrs, bytes, size);
    return write_end(&out->xattrs);
}

static int archive_tree_open(struct file_tree *tree, const char *name)
{
    struct archive_tree *archive = archive_of(tree);
    const struct member *member = archive->directory;
    if (strcmp(name, ".") != 0)
        member = members_find(&archive->loaded.members, member, name);
    if (!member || member->awaited) /* an excluded hard link may never have found its file */
        return -ENOENT;
    const struct member_file *file = archive->file =
        member->file ? member->file : &archive->implied;
    tree->file.has_time = file->has_time;
    tree->file.stat = (struct stat){
        .st_ino = file->number,
        .st_mode = file->mode,
        .st_nlink = file->names,
        .st_uid = file->uid,
        .st_gid = file->gid,
        .st_rdev = file->device,
        .st_size = (off_t)file->size,
        .st_mtim = file->time,
    };
    return file->dropped ? -ERR_DROPPED_LINK : load_spooled(file, &tree->file);
}

static int archive_tree_descend(struct file_tree *tree, const char *name)
{
    struct archive_tree *archive = archive_of(tree);
    archive->directory = members_find(&archive->loaded.members, archive->directory, name);
    return 0;
}

static int archive_tree_ascend(struct file_tree *tree)
{
    archive_of(tree)->directory = archive_of(tree)->directory->parent;
    return 0;
}

static int archive_tree_rewind(struct file_tree *tree)
{
    archive_of(tree)->directory = archive_of(tree)->loaded.members.top;
    return 0;
}

static ssize_t archive_tree_read(struct file_tree *tree, void *data, size_t size, uint64_t offset)
{
    return spooled_stream_read(&archive_of(tree)->file->data, data, size, offset);
}

static int64_t archive_tree_seek(struct file_tree *tree, uint64_t offset, int whence)
{
    return spooled_stream_seek(&archive_of(tree)->file->data, offset, whence);
}

static void archive_tree_close(struct file_tree *tree)
{
    loaded_archive_free(&archive_of(tree)->loaded);
}

static const struct file_tree_calls ARCHIVE_CALLS = {
    .list = archive_tree_list,
    .open = archive_tree_open,
    .descend = archive_tree_descend,
    .ascend = archive_tree_ascend,
    .rewind = archive_tree_rewind,
    .read = archive_tree_read,
    .seek = archive_tree_seek,
    .close = archive_tree_close,
};

int file_tree_from_archive(const struct archive_source *source, struct file_tree **tree,
                           struct cause *cause)
{
    struct archive_tree *archive = calloc(1, sizeof *archive);
    if (!archive)
        return -ENOMEM;
    CLEANUP(file_tree_free_at) struct file_tree *made = &archive->tree;
    TRY(file_tree_init(made, &ARCHIVE_CALLS, source->label));
    made->selection = source->selection;
    TRY(archive_load(source, &archive->loaded, cause));
    archive->directory = archive->loaded.members.top;
    archive->implied = (struct member_file){.mode = S_IFDIR | 0755,
                                            .uid = geteuid(),
                                            .gid = getegid(),
                                            .names = 1,
                                            .data.spool = archive->loaded.spool};
    *tree = TAKE(made);
    return 0;
}
