#include "fs/transfer/pack/import.h"

#include "fs/transfer/pack/import_data.h"
#include "fs/transfer/pack/link_groups.h"
#include "fs/transfer/pack/preview.h"
#include "fs/transfer/pack/removal.h"
#include "fs/transfer/tree/linked_files.h"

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

/* Removing */

static int remove_name(struct import *import, const char *name)
{
    return remove_tree(import->volume, file_tree_directory(import->target), name);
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
    return import_create(import->volume, directory, name, &import->source->file, inode);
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
        import_tell(&import->data, DISTURBED_UNLINKED);

    struct inode *inode;
    TRY(obtain(import, name, &inode));
    int error = S_ISREG(stat->st_mode) ? import_data(&import->data, inode) : 0;
    if (!error)
        error = import_attributes(&import->data, inode);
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
    TRY(import_attributes(&import->data, file_tree_directory(import->target)));
    return name ? import->target->calls->ascend(import->target) : 0;
}

static int import_missed(void *context, const char *name, int error)
{
    struct import *import = context;
    if (!import->source->calls->restat || (error != -ENOENT && error != -EAGAIN))
        return error;
    if (error == -EAGAIN) {
        import_tell(&import->data, DISTURBED_REPLACED);
        return 0;
    }
    error = delete_name(import, name);
    if (error && error != -ENOENT && error != -ECANCELED)
        return error;
    import_tell(&import->data, error == -ECANCELED ? DISTURBED_KEPT : DISTURBED_VANISHED);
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
    return cause_set(cause, failure, "the changes cannot be written: %s", error_text(failure));
}
