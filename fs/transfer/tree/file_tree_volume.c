/* A directory of a volume as a file tree. */
#include "fs/format/path.h"
#include "fs/transfer/tree/file_tree.h"
#include "fs/transfer/tree/xattrs.h"
#include "fs/util/hash.h"
#include "fs/volume/calls/walk_ahead.h"

#include <errno.h>
#include <string.h>

enum { LISTING_BYTES = 8192 };

struct volume_tree {
    struct file_tree tree;
    struct volume *volume;
    struct inode *top;
    VECTOR(struct inode *) below; /* each directory from there to the current one, held */
    struct inode *file;           /* held */
    bool walking;                 /* through all of it, so that it pays to read ahead */
};

struct gathering {
    char last[NAME_BYTES_MAX + 1];
    struct buffer *names;
};

static struct volume_tree *inside_of(struct file_tree *tree)
{
    return CONTAINER_OF(tree, struct volume_tree, tree);
}

struct inode *file_tree_directory(struct file_tree *tree)
{
    struct volume_tree *inside = inside_of(tree);
    return inside->below.count ? inside->below.items[inside->below.count - 1] : inside->top;
}

static int gather_name(struct gathering *gathering, const char *name)
{
    if (strcmp(name, gathering->last) == 0)
        return 0;
    memcpy(gathering->last, name, strlen(name) + 1);
    write_bytes(gathering->names, name, strlen(name) + 1);
    return write_end(gathering->names);
}

static int gather(void *context, const struct listed *entry)
{
    struct gathering *gathering = context;
    TRY(gather_name(gathering, entry->name));
    return gathering->names->size < LISTING_BYTES ? LIST_NEXT : LIST_STOP;
}

/* Gathers the first name past a damaged block. Each failed read is slow, so it does not try every
 * rank: it takes steps that double until a name can be read, and then bisects back. */
static int gather_past_damage(struct volume *volume, struct inode *directory,
                              struct gathering *gathering)
{
    uint64_t low = 0;
    uint64_t high;
    TRY(volume_rank(volume, directory, NULL, &high));
    if (gathering->last[0]) {
        TRY(volume_rank(volume, directory, gathering->last, &low));
        low++;
    }
    char name[NAME_BYTES_MAX + 1];
    for (uint64_t step = 1; low < high; step = min_u64(2 * step, high)) {
        uint64_t rank = low + min_u64(step - 1, (high - low) / 2);
        if (volume_select(volume, directory, rank, name) == 0)
            high = rank;
        else
            low = rank + 1;
    }
    TRY(volume_select(volume, directory, high, name));
    return strcmp(name, gathering->last) > 0 ? gather_name(gathering, name) : -ERR_DAMAGED;
}

static int volume_tree_list(struct file_tree *tree, const char *after, struct buffer *names,
                            bool *more)
{
    struct volume *volume = inside_of(tree)->volume;
    struct inode *directory = file_tree_directory(tree);
    struct gathering gathering = {.names = names};
    memcpy(gathering.last, after, strlen(after) + 1);
    int error = volume_list(volume, directory, *after ? after : NULL, gather, &gathering);
    if (error == -ERR_DAMAGED)
        *more = gather_past_damage(volume, directory, &gathering) == 0;
    else
        *more = !error && names->size >= LISTING_BYTES;
    if (inside_of(tree)->walking)
        volume_walk_ahead(volume, directory, after);
    return error;
}

static void forget_file(struct volume_tree *inside)
{
    if (inside->file)
        volume_forget(inside->volume, TAKE(inside->file), 1);
}

static int volume_tree_open(struct file_tree *tree, const char *name)
{
    struct volume_tree *inside = inside_of(tree);
    struct tree_file *file = &tree->file;
    struct inode *inode = file_tree_directory(tree);
    forget_file(inside);
    if (strcmp(name, ".") != 0) {
        TRY(volume_lookup(inside->volume, inode, name, &inode));
        inside->file = inode;
    }
    volume_stat(inside->volume, inode, &file->stat);
    file->has_time = volume_time_is_stored(inside->volume, inode);
    if (S_ISLNK(file->stat.st_mode)) {
        ssize_t length = volume_read(inside->volume, inode, file->target, TARGET_BYTES_MAX, 0);
        TRY(length);
        file->target[length] = '\0';
    }
    file->xattrs.size = 0;
    if (S_ISDIR(file->stat.st_mode) && inside->file)
        return 0;
    return xattrs_load(inside->volume, inode, &file->xattrs);
}

static int volume_tree_descend(struct file_tree *tree, const char *name)
{
    struct volume_tree *inside = inside_of(tree);
    struct inode *child;
    if (inside->walking)
        volume_walk_ahead(inside->volume, file_tree_directory(tree), name);
    TRY(vector_reserve(&inside->below, 1));
    TRY(volume_lookup(inside->volume, file_tree_directory(tree), name, &child));
    return vector_push(&inside->below, child);
}

static int volume_tree_ascend(struct file_tree *tree)
{
    struct volume_tree *inside = inside_of(tree);
    volume_forget(inside->volume, file_tree_directory(tree), 1);
    inside->below.count--;
    return 0;
}

/* A walk begins with this. */
static int volume_tree_rewind(struct file_tree *tree)
{
    inside_of(tree)->walking = true;
    while (inside_of(tree)->below.count)
        volume_tree_ascend(tree);
    return 0;
}

static ssize_t volume_tree_read(struct file_tree *tree, void *data, size_t size, uint64_t offset)
{
    return volume_read(inside_of(tree)->volume, inside_of(tree)->file, data, size, offset);
}

static int64_t volume_tree_seek(struct file_tree *tree, uint64_t offset, int whence)
{
    return volume_seek(inside_of(tree)->volume, inside_of(tree)->file, offset, whence);
}

static void volume_tree_close(struct file_tree *tree)
{
    struct volume_tree *inside = inside_of(tree);
    forget_file(inside);
    volume_tree_rewind(tree);
    vector_free(&inside->below);
}

static const struct file_tree_calls VOLUME_CALLS = {
    .list = volume_tree_list,
    .open = volume_tree_open,
    .descend = volume_tree_descend,
    .ascend = volume_tree_ascend,
    .rewind = volume_tree_rewind,
    .read = volume_tree_read,
    .seek = volume_tree_seek,
    .close = volume_tree_close,
};

int file_tree_from_volume(struct volume *volume, struct inode *top, const char *label,
                          struct file_tree **tree)
{
    struct volume_tree *inside = malloc(sizeof *inside);
    if (!inside)
        return -ENOMEM;
    *inside = (struct volume_tree){.volume = volume, .top = top};
    CLEANUP(file_tree_free_at) struct file_tree *made = &inside->tree;
    TRY(file_tree_init(made, &VOLUME_CALLS, label));
    *tree = TAKE(made);
    return 0;
}

static int path_look_up(void *context, const char *name, struct path_target *found)
{
    struct file_tree *tree = context;
    TRY(volume_tree_open(tree, name));
    *found = (struct path_target){tree->file.stat.st_mode, tree->file.target};
    return 0;
}

static int path_descend(void *tree, const char *name)
{
    return volume_tree_descend(tree, name);
}

static int path_ascend(void *tree)
{
    return volume_tree_ascend(tree);
}

int file_tree_from_path(struct volume *volume, const char *path, bool follow,
                        struct file_tree **tree, char name[NAME_BYTES_MAX + 1], struct cause *cause)
{
    static const struct path_calls calls = {path_look_up, path_descend, path_ascend};
    CLEANUP(file_tree_free_at) struct file_tree *found = NULL;
    TRY(file_tree_from_volume(volume, volume_root(volume), path, &found));
    int error = path_resolve(&calls, found, path, follow, name);
    if (error < 0)
        return file_tree_blame(found, error, NULL, cause);
    *tree = TAKE(found);
    return 0;
}
