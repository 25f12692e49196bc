#include "fs/transfer/mirror.h"

#include "fs/transfer/linked_files.h"
#include "fs/transfer/xattrs.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>

/* A multiple of every chunk size. */
enum { BLOCK_BYTES = 1 << 20 };

struct mirror {
    const struct mirror_options *options;
    struct file_tree *tree;
    struct volume *volume;
    struct file_tree *target;  /* follows the walk through the volume's directories */
    struct hash_table copies;  /* the tree's linked files, each with its inode, held */
    struct hash_table claimed; /* the volume's linked files that now stand for one of the tree */
    uint64_t bytes;
    uint8_t wanted[BLOCK_BYTES];
    uint8_t present[BLOCK_BYTES];
};

/* Removing */

struct removal {
    struct volume *volume;
    struct file_tree *tree;
};

static int removal_file(void *context, const char *name)
{
    struct removal *removal = context;
    return volume_unlink(removal->volume, file_tree_directory(removal->tree), name);
}

static int removal_leave(void *context, const char *name)
{
    struct removal *removal = context;
    return name ? volume_rmdir(removal->volume, file_tree_directory(removal->tree), name) : 0;
}

static int empty_directory(struct volume *volume, struct inode *directory)
{
    static const struct tree_visitor visitor = {.file = removal_file, .leave = removal_leave};
    CLEANUP(file_tree_free_at) struct file_tree *tree = NULL;
    TRY(file_tree_from_volume(volume, directory, "", &tree));
    return file_tree_walk(tree, &visitor, &(struct removal){volume, tree}, NULL);
}

int mirror_nothing(struct volume *volume)
{
    return empty_directory(volume, volume_root(volume));
}

static int remove_name(struct mirror *mirror, const char *name)
{
    struct inode *directory = file_tree_directory(mirror->target);
    struct inode *inode;
    struct stat stat;
    TRY(volume_lookup(mirror->volume, directory, name, &inode));
    volume_stat(mirror->volume, inode, &stat);
    int error = S_ISDIR(stat.st_mode) ? empty_directory(mirror->volume, inode) : 0;
    volume_forget(mirror->volume, inode, 1);
    TRY(error);
    return S_ISDIR(stat.st_mode) ? volume_rmdir(mirror->volume, directory, name)
                                 : volume_unlink(mirror->volume, directory, name);
}

/* Merges the two listings of the current directory, and removes what only the volume has. */
static int remove_surplus(struct mirror *mirror)
{
    CLEANUP(tree_listing_free) struct tree_listing ours = {0};
    CLEANUP(tree_listing_free) struct tree_listing theirs = {0};
    const char *wanted = "";
    for (;;) {
        const char *present;
        TRY(tree_listing_next(mirror->target, &ours, &present));
        if (!present)
            return 0;
        while (wanted && strcmp(wanted, present) < 0)
            TRY(tree_listing_next(mirror->tree, &theirs, &wanted));
        if (!wanted || strcmp(wanted, present) != 0)
            TRY(remove_name(mirror, present));
    }
}

/* Data and attributes */

static int write_all(struct volume *volume, struct inode *inode, const uint8_t *data, size_t size,
                     uint64_t offset)
{
    for (size_t done = 0; done < size;) {
        ssize_t written =
            volume_write(volume, inode, data + done, size - done, offset + done, false);
        TRY(written);
        done += written;
    }
    return 0;
}

/* Writes the chunks of one block that differ. From `old_size` on the volume's file was a hole, so
 * there is nothing to read and compare.  */
static int mirror_block(struct mirror *mirror, struct inode *inode, uint64_t offset, size_t size,
                        uint64_t old_size)
{
    TRY(file_tree_read(mirror->tree, mirror->wanted, size, offset));
    if (offset < old_size) {
        ssize_t got = volume_read(mirror->volume, inode, mirror->present, size, offset);
        TRY(got);
        memset(mirror->present + got, 0, size - got);
    }
    size_t chunk = mirror->options->geometry->chunk_size;
    for (size_t at = 0; at < size; at += chunk) {
        const uint8_t *wanted = mirror->wanted + at;
        size_t length = min_u64(chunk, size - at);
        bool differs = offset < old_size ? memcmp(wanted, mirror->present + at, length) != 0
                                         : bytes_trim(wanted, length) != 0;
        if (differs)
            TRY(write_all(mirror->volume, inode, wanted, length, offset + at));
    }
    mirror->bytes += size;
    const struct mirror_options *options = mirror->options;
    progress_show(options->progress, options->task, mirror->bytes, options->bytes);
    return 0;
}

static int mirror_hole(struct mirror *mirror, struct inode *inode, uint64_t start, uint64_t end)
{
    if (start >= end)
        return 0;
    int64_t data = volume_seek(mirror->volume, inode, start, SEEK_DATA);
    if (data == -ENXIO || data >= (int64_t)end)
        return 0;
    if (data < 0)
        return (int)data;
    return volume_fallocate(mirror->volume, inode, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                            start, end - start);
}

/* The size is set last, so that an interruption leaves a file that is visibly short. */
static int mirror_data(struct mirror *mirror, struct inode *inode)
{
    const struct stat *wanted = &mirror->tree->file.stat;
    struct stat old;
    volume_stat(mirror->volume, inode, &old);
    if (old.st_size > wanted->st_size)
        TRY(volume_setattr(mirror->volume, inode, SET_SIZE, wanted));
    uint64_t old_size = min_u64(old.st_size, wanted->st_size);

    for (struct data_run run = {0};;) {
        uint64_t hole = run.end;
        int found = file_tree_next_run(mirror->tree, mirror->options->geometry->chunk_size, &run);
        TRY(found);
        TRY(mirror_hole(mirror, inode, hole, found ? min_u64(run.start, old_size) : old_size));
        if (!found)
            break;
        for (uint64_t at = run.start; at < run.end; at += BLOCK_BYTES)
            TRY(mirror_block(mirror, inode, at, min_u64(BLOCK_BYTES, run.end - at), old_size));
    }
    struct stat now;
    volume_stat(mirror->volume, inode, &now);
    if (now.st_size == wanted->st_size)
        return 0;
    return volume_setattr(mirror->volume, inode, SET_SIZE, wanted);
}

static int mirror_attributes(struct mirror *mirror, struct inode *inode)
{
    const struct tree_file *file = &mirror->tree->file;
    TRY(xattrs_store(mirror->volume, inode, &file->xattrs));
    struct stat now;
    volume_stat(mirror->volume, inode, &now);
    unsigned which = 0;
    if (now.st_uid != file->stat.st_uid || now.st_gid != file->stat.st_gid)
        which |= SET_UID | SET_GID;
    if (now.st_mode != file->stat.st_mode && !S_ISLNK(now.st_mode))
        which |= SET_MODE;
    bool time_is_right = volume_time_is_stored(mirror->volume, inode) &&
                         now.st_mtim.tv_sec == file->stat.st_mtim.tv_sec &&
                         now.st_mtim.tv_nsec == file->stat.st_mtim.tv_nsec;
    if (mirror->options->geometry->times == TIMES_EXPLICIT && file->has_time && !time_is_right)
        which |= SET_MTIME;
    return which ? volume_setattr(mirror->volume, inode, which, &file->stat) : 0;
}

/* Names */

/* 1 if an inode of the volume can become the tree's open file, and 0 if it must be replaced. */
static int claim(struct mirror *mirror, struct inode *inode)
{
    const struct tree_file *file = &mirror->tree->file;
    struct stat old;
    volume_stat(mirror->volume, inode, &old);
    if ((old.st_mode ^ file->stat.st_mode) & S_IFMT || linked_files_find(&mirror->claimed, &old))
        return 0;
    if ((S_ISCHR(old.st_mode) || S_ISBLK(old.st_mode)) && old.st_rdev != file->stat.st_rdev)
        return 0;
    if (S_ISLNK(old.st_mode)) {
        ssize_t length = volume_read(mirror->volume, inode, mirror->present, TARGET_BYTES_MAX, 0);
        TRY(length);
        mirror->present[length] = '\0';
        if (strcmp((const char *)mirror->present, file->target) != 0)
            return 0;
    }
    if (!S_ISDIR(old.st_mode) && old.st_nlink > 1)
        TRY(linked_files_add(&mirror->claimed, &old, NULL));
    return 1;
}

/* Yields, held, an inode of the open file's type under this name: the old one if it will do. */
static int obtain(struct mirror *mirror, const char *name, struct inode **inode)
{
    struct inode *directory = file_tree_directory(mirror->target);
    int error = volume_lookup(mirror->volume, directory, name, inode);
    if (!error) {
        int claimed = claim(mirror, *inode);
        if (claimed > 0)
            return 0;
        volume_forget(mirror->volume, *inode, 1);
        TRY(claimed);
        TRY(remove_name(mirror, name));
    } else if (error != -ENOENT) {
        return error;
    }
    const struct tree_file *file = &mirror->tree->file;
    struct new_file new_file = {
        .mode = file->stat.st_mode,
        .uid = file->stat.st_uid,
        .gid = file->stat.st_gid,
        .device = file->stat.st_rdev,
        .target = S_ISLNK(file->stat.st_mode) ? file->target : NULL,
    };
    return volume_create(mirror->volume, directory, name, &new_file, inode);
}

static int mirror_further_name(struct mirror *mirror, const char *name, struct linked_file *linked)
{
    struct inode *directory = file_tree_directory(mirror->target);
    struct inode *present = NULL;
    int error = volume_lookup(mirror->volume, directory, name, &present);
    if (error && error != -ENOENT)
        return error;
    bool is_right = !error && present == linked->copy;
    if (!error)
        volume_forget(mirror->volume, present, 1);
    if (!error && !is_right)
        TRY(remove_name(mirror, name));
    if (!is_right)
        TRY(volume_link(mirror->volume, linked->copy, directory, name));
    if (linked->unmet == 1)
        volume_forget(mirror->volume, linked->copy, 1);
    linked_files_meet(&mirror->copies, linked);
    return 0;
}

static int mirror_file(void *context, const char *name)
{
    struct mirror *mirror = context;
    const struct stat *stat = &mirror->tree->file.stat;
    struct linked_file *linked = linked_files_find(&mirror->copies, stat);
    if (linked)
        return mirror_further_name(mirror, name, linked);

    struct inode *inode;
    TRY(obtain(mirror, name, &inode));
    int error = S_ISREG(stat->st_mode) ? mirror_data(mirror, inode) : 0;
    if (!error)
        error = mirror_attributes(mirror, inode);
    if (!error && stat->st_nlink > 1)
        error = linked_files_add(&mirror->copies, stat, inode);
    if (error || stat->st_nlink <= 1)
        volume_forget(mirror->volume, inode, 1);
    return error;
}

static int mirror_enter(void *context, const char *name)
{
    struct mirror *mirror = context;
    if (name) {
        struct inode *inode;
        TRY(obtain(mirror, name, &inode));
        int error = mirror->target->calls->descend(mirror->target, name);
        volume_forget(mirror->volume, inode, 1);
        TRY(error);
    }
    return remove_surplus(mirror);
}

static int mirror_leave(void *context, const char *name)
{
    struct mirror *mirror = context;
    TRY(mirror_attributes(mirror, file_tree_directory(mirror->target)));
    return name ? mirror->target->calls->ascend(mirror->target) : 0;
}

static void mirror_free(struct mirror *mirror)
{
    struct hash_link *link = mirror->copies.count ? hash_next(&mirror->copies, NULL) : NULL;
    for (; link; link = hash_next(&mirror->copies, link))
        volume_forget(mirror->volume, CONTAINER_OF(link, struct linked_file, link)->copy, 1);
    linked_files_free(&mirror->copies);
    linked_files_free(&mirror->claimed);
    file_tree_free_at(&mirror->target);
    free(mirror);
}

DEFINE_CLEANUP(struct mirror, mirror_free)

int mirror_tree(struct file_tree *tree, struct volume *volume, const struct mirror_options *options,
                struct cause *cause)
{
    static const struct tree_visitor visitor = {mirror_enter, mirror_file, mirror_leave};
    CLEANUP(mirror_free_at) struct mirror *mirror = calloc(1, sizeof *mirror);
    if (!mirror)
        return -ENOMEM;
    mirror->options = options;
    mirror->tree = tree;
    mirror->volume = volume;
    TRY(linked_files_init(&mirror->copies));
    TRY(linked_files_init(&mirror->claimed));
    TRY(file_tree_from_volume(volume, volume_root(volume), "", &mirror->target));
    return file_tree_walk(tree, &visitor, mirror, cause);
}
