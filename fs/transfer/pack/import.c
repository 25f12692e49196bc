#include "fs/transfer/pack/import.h"

#include "fs/transfer/pack/import_data.h"
#include "fs/transfer/pack/link_groups.h"
#include "fs/transfer/pack/preview.h"
#include "fs/transfer/tree/linked_files.h"
#include "fs/transfer/tree/xattrs.h"

#include <errno.h>
#include <string.h>

struct import {
    const struct import_options *options;
    struct file_tree *source;
    struct volume *volume;
    struct file_tree *target; /* follows the walk through the volume's directories */
    struct hash_table copies; /* the source's linked files, each with its inode, held */
    struct link_groups link_groups;
    struct data_import data;
};

static void tell(const struct import *import, enum disturbance what)
{
    const struct import_watch *watch = import->options->watch;
    if (watch)
        watch->on_disturbance(watch->context, what, (const char *)import->source->path.data);
}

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

int import_nothing(struct volume *volume)
{
    return empty_directory(volume, volume_root(volume));
}

static int remove_name(struct import *import, const char *name)
{
    struct inode *directory = file_tree_directory(import->target);
    struct inode *inode;
    struct stat stat;
    TRY(volume_lookup(import->volume, directory, name, &inode));
    volume_stat(import->volume, inode, &stat);
    int error = S_ISDIR(stat.st_mode) ? empty_directory(import->volume, inode) : 0;
    volume_forget(import->volume, inode, 1);
    TRY(error);
    return S_ISDIR(stat.st_mode) ? volume_rmdir(import->volume, directory, name)
                                 : volume_unlink(import->volume, directory, name);
}

/* As remove_name, for a name that is not about to come back as a file of the same type. */
static int delete_name(void *context, const char *name)
{
    struct import *import = context;
    struct import_watch *watch = import->options->watch;
    if (watch && watch->limited) {
        struct preview preview = {0};
        TRY(preview_deletion(import->volume, import->target, name, "", &preview));
        if (preview.deleted > watch->deletions_max - watch->deleted)
            return -ECANCELED;
        watch->deleted += preview.deleted;
        TRY(file_tree_open(import->target, ".")); /* lets go of the file */
    }
    return remove_name(import, name);
}

/* Makes way for the source's open file. Gives back the hold on `old`, which has its name. */
static int displace(struct import *import, const char *name, struct inode *old)
{
    struct stat stat;
    volume_stat(import->volume, old, &stat);
    volume_forget(import->volume, old, 1);
    bool same_type = !((stat.st_mode ^ import->source->file.stat.st_mode) & S_IFMT);
    return same_type ? remove_name(import, name) : delete_name(import, name);
}

/* Data and attributes */

/* A damaged file cannot be compared, so it is written whole. */
static int import_over_damage(struct import *import, struct inode *inode)
{
    int error = import_data(&import->data, inode);
    if (error != -EBADMSG || import->data.source_failed)
        return error;
    TRY(volume_setattr(import->volume, inode, SET_SIZE, &(struct stat){0}));
    tell(import, DISTURBED_DAMAGED);
    return import_data(&import->data, inode);
}

static int import_regular(struct import *import, struct inode *inode)
{
    int error = import_over_damage(import, inode);
    if (error != -EAGAIN || !import->source->calls->restat)
        return error;
    error = import_over_damage(import, inode);
    if (error && error != -EAGAIN)
        return error;
    tell(import, error ? DISTURBED_TORN : DISTURBED_RECOPIED);
    return 0;
}

static int import_attributes(struct import *import, struct inode *inode)
{
    const struct tree_file *file = &import->source->file;
    struct stat now;
    volume_stat(import->volume, inode, &now);
    /* The owner comes first, since changing it takes a file's capabilities away. */
    if (now.st_uid != file->stat.st_uid || now.st_gid != file->stat.st_gid)
        TRY(volume_setattr(import->volume, inode, SET_UID | SET_GID, &file->stat));
    TRY(xattrs_store(import->volume, inode, &file->xattrs));
    volume_stat(import->volume, inode, &now);
    unsigned which = 0;
    if (now.st_mode != file->stat.st_mode && !S_ISLNK(now.st_mode))
        which |= SET_MODE;
    struct stat wanted = file->stat;
    bool is_stored = volume_time_is_stored(import->volume, inode);
    if (import->options->geometry->times != TIMES_NONE && file->has_time) {
        if (!is_stored || !times_equal(now.st_mtim, wanted.st_mtim))
            which |= SET_MTIME;
    } else if (is_stored) {
        wanted.st_mtim.tv_nsec = UTIME_NOW; /* which is not stored */
        which |= SET_MTIME;
    }
    return which ? volume_setattr(import->volume, inode, which, &wanted) : 0;
}

/* Names */

/* 1 if an inode of the volume can become the source's open file, and 0 if it must be replaced. */
static int claim(struct import *import, struct inode *inode)
{
    const struct tree_file *file = &import->source->file;
    struct stat old;
    volume_stat(import->volume, inode, &old);
    if ((old.st_mode ^ file->stat.st_mode) & S_IFMT)
        return 0;
    if ((S_ISCHR(old.st_mode) || S_ISBLK(old.st_mode)) && old.st_rdev != file->stat.st_rdev)
        return 0;
    if (S_ISLNK(old.st_mode)) {
        char target[TARGET_BYTES_MAX + 1];
        ssize_t length = volume_read(import->volume, inode, target, TARGET_BYTES_MAX, 0);
        TRY(length);
        target[length] = '\0';
        if (strcmp(target, file->target) != 0)
            return 0;
    }
    if (S_ISDIR(old.st_mode) || old.st_nlink == 1)
        return 1;
    /* A name that is to be another file must not change with this one. The count shows one that has
     * left it since they were matched. */
    return old.st_nlink <= file->stat.st_nlink &&
           link_groups_claim(&import->link_groups, &old, &file->stat);
}

/* Yields, held, an inode of the open file's type under this name: the old one if it will do. */
static int obtain(struct import *import, const char *name, struct inode **inode)
{
    struct inode *directory = file_tree_directory(import->target);
    int error = volume_lookup(import->volume, directory, name, inode);
    if (!error) {
        int claimed = claim(import, *inode);
        if (claimed > 0)
            return 0;
        if (claimed < 0)
            volume_forget(import->volume, *inode, 1);
        TRY(claimed);
        TRY(displace(import, name, *inode));
    } else if (error != -ENOENT) {
        return error;
    }
    const struct tree_file *file = &import->source->file;
    struct new_file new_file = {
        .mode = file->stat.st_mode,
        .uid = file->stat.st_uid,
        .gid = file->stat.st_gid,
        .device = file->stat.st_rdev,
        .target = S_ISLNK(file->stat.st_mode) ? file->target : NULL,
    };
    return volume_create(import->volume, directory, name, &new_file, inode);
}

static int import_further_name(struct import *import, const char *name, struct linked_file *linked)
{
    struct inode *directory = file_tree_directory(import->target);
    struct inode *present = NULL;
    int error = volume_lookup(import->volume, directory, name, &present);
    if (error && error != -ENOENT)
        return error;
    bool is_right = !error && present == linked->copy;
    if (is_right)
        volume_forget(import->volume, present, 1);
    else if (!error)
        TRY(displace(import, name, present));
    if (!is_right)
        TRY(volume_link(import->volume, linked->copy, directory, name));
    if (linked->unmet == 1)
        volume_forget(import->volume, linked->copy, 1);
    linked_files_meet(&import->copies, linked);
    return 0;
}

static int import_file(void *context, const char *name)
{
    struct import *import = context;
    const struct stat *stat = &import->source->file.stat;
    struct linked_file *linked = linked_files_find(&import->copies, stat);
    if (linked && linked_file_is_unchanged(linked, stat))
        return import_further_name(import, name, linked);
    /* It was rewritten since its first name, or deleted and its number given to another file. */
    if (linked && stat->st_nlink > 1)
        tell(import, DISTURBED_UNLINKED);

    struct inode *inode;
    TRY(obtain(import, name, &inode));
    int error = S_ISREG(stat->st_mode) ? import_regular(import, inode) : 0;
    if (!error)
        error = import_attributes(import, inode);
    bool more_names = stat->st_nlink > 1 && !linked;
    if (!error && more_names)
        error = linked_files_add(&import->copies, stat, inode, "");
    if (error || !more_names)
        volume_forget(import->volume, inode, 1);
    return error;
}

static int import_enter(void *context, const char *name)
{
    struct import *import = context;
    if (name) {
        struct inode *inode;
        TRY(obtain(import, name, &inode));
        int error = import->target->calls->descend(import->target, name);
        volume_forget(import->volume, inode, 1);
        TRY(error);
    }
    return file_tree_surplus(import->target, import->source, delete_name, import);
}

static int import_leave(void *context, const char *name)
{
    struct import *import = context;
    TRY(import_attributes(import, file_tree_directory(import->target)));
    return name ? import->target->calls->ascend(import->target) : 0;
}

static int import_missed(void *context, const char *name, int error)
{
    struct import *import = context;
    if (!import->source->calls->restat || (error != -ENOENT && error != -EAGAIN))
        return error;
    if (error == -EAGAIN) {
        tell(import, DISTURBED_REPLACED);
        return 0;
    }
    error = delete_name(import, name);
    if (error && error != -ENOENT && error != -ECANCELED)
        return error;
    tell(import, error == -ECANCELED ? DISTURBED_KEPT : DISTURBED_VANISHED);
    return 0;
}

/* Trimming */

/* Returns 1 if the volume has this name with the source's type. Another type is deleted. */
static int trim_name(struct import *import, const char *name)
{
    int error = file_tree_open(import->target, name);
    if (error < 0)
        return error == -ENOENT ? 0 : error;
    bool same_type =
        !((import->target->file.stat.st_mode ^ import->source->file.stat.st_mode) & S_IFMT);
    return same_type ? 1 : delete_name(import, name);
}

static int trim_file(void *context, const char *name)
{
    struct import *import = context;
    int found = trim_name(import, name);
    if (found <= 0 || !S_ISREG(import->source->file.stat.st_mode))
        return found < 0 ? found : 0;
    if (import->target->file.stat.st_nlink > 1)
        return 0; /* under another of its names it may be right */
    struct inode *inode;
    TRY(volume_lookup(import->volume, file_tree_directory(import->target), name, &inode));
    int error = import_data_trim(&import->data, import->target, inode);
    volume_forget(import->volume, inode, 1);
    return error;
}

static int trim_enter(void *context, const char *name)
{
    struct import *import = context;
    if (name) {
        int found = trim_name(import, name);
        if (found <= 0)
            return found < 0 ? found : TREE_SKIP;
        TRY(import->target->calls->descend(import->target, name));
    }
    return file_tree_surplus(import->target, import->source, delete_name, import);
}

static int trim_leave(void *context, const char *name)
{
    struct import *import = context;
    return name ? import->target->calls->ascend(import->target) : 0;
}

/* The copy that follows meets the same, and reports it. */
static int trim_missed(void *context, const char *name, int error)
{
    if (error == -ENOENT)
        error = delete_name(context, name);
    return error == -ENOENT || error == -EAGAIN || error == -ECANCELED ? 0 : error;
}

/* Walking */

static void import_free(struct import *import)
{
    struct hash_link *link = import->copies.count ? hash_next(&import->copies, NULL) : NULL;
    for (; link; link = hash_next(&import->copies, link))
        volume_forget(import->volume, CONTAINER_OF(link, struct linked_file, link)->copy, 1);
    linked_files_free(&import->copies);
    link_groups_free(&import->link_groups);
    file_tree_free_at(&import->target);
    free(import);
}

DEFINE_CLEANUP(struct import, import_free)

static int import_walk(const struct tree_visitor *visitor, struct file_tree *source,
                       struct volume *volume, const struct import_options *options,
                       struct cause *cause)
{
    CLEANUP(import_free_at) struct import *import = calloc(1, sizeof *import);
    if (!import)
        return -ENOMEM;
    import->options = import->data.options = options;
    import->source = import->data.source = source;
    import->volume = import->data.volume = volume;
    TRY(linked_files_init(&import->copies));
    TRY(link_groups_init(&import->link_groups));
    TRY(file_tree_from_volume(volume, volume_root(volume), "", &import->target));
    if (options->keeps_links)
        TRY(link_groups_match(&import->link_groups, source, volume, cause));
    return file_tree_walk(source, visitor, import, cause);
}

int import_tree(struct file_tree *source, struct volume *volume,
                const struct import_options *options, struct cause *cause)
{
    static const struct tree_visitor visitor = {
        .enter = import_enter, .file = import_file, .leave = import_leave, .missed = import_missed};
    return import_walk(&visitor, source, volume, options, cause);
}

int import_trim(struct file_tree *source, struct volume *volume,
                const struct import_options *options, struct cause *cause)
{
    static const struct tree_visitor visitor = {
        .enter = trim_enter, .file = trim_file, .leave = trim_leave, .missed = trim_missed};
    return import_walk(&visitor, source, volume, options, cause);
}

int import_finish(struct volume *volume, struct cause *cause)
{
    int failure = volume_sync(volume);
    if (!failure)
        return 0;
    return cause_set(cause, failure, "the changes cannot be written: %s",
                     cause_text(NULL, failure));
}
