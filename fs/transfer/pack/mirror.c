#include "fs/transfer/pack/mirror.h"

#include "fs/transfer/pack/kinship.h"
#include "fs/transfer/pack/mirror_data.h"
#include "fs/transfer/pack/preview.h"
#include "fs/transfer/tree/linked_files.h"
#include "fs/transfer/tree/xattrs.h"

#include <errno.h>
#include <string.h>

struct mirror {
    const struct mirror_options *options;
    struct file_tree *source;
    struct volume *volume;
    struct file_tree *target; /* follows the walk through the volume's directories */
    struct hash_table copies; /* the source's linked files, each with its inode, held */
    struct kinship kinship;
    struct data_mirror data;
};

static void tell(const struct mirror *mirror, enum disturbance what)
{
    const struct mirror_watch *watch = mirror->options->watch;
    if (watch)
        watch->on_disturbance(watch->context, what, (const char *)mirror->source->path.data);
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

/* As remove_name, for a name that is not about to come back as a file of the same type. */
static int delete_name(void *context, const char *name)
{
    struct mirror *mirror = context;
    struct mirror_watch *watch = mirror->options->watch;
    if (watch && watch->limited) {
        struct preview preview = {0};
        TRY(preview_deletion(mirror->volume, mirror->target, name, "", &preview));
        if (preview.deleted > watch->deletions_max - watch->deleted)
            return -ECANCELED;
        watch->deleted += preview.deleted;
        TRY(file_tree_open(mirror->target, ".")); /* lets go of the file */
    }
    return remove_name(mirror, name);
}

/* Makes way for the source's open file. Gives back the hold on `old`, which has its name. */
static int displace(struct mirror *mirror, const char *name, struct inode *old)
{
    struct stat stat;
    volume_stat(mirror->volume, old, &stat);
    volume_forget(mirror->volume, old, 1);
    bool same_type = !((stat.st_mode ^ mirror->source->file.stat.st_mode) & S_IFMT);
    return same_type ? remove_name(mirror, name) : delete_name(mirror, name);
}

/* Data and attributes */

/* A damaged file cannot be compared, so it is written whole. */
static int mirror_over_damage(struct mirror *mirror, struct inode *inode)
{
    int error = mirror_data(&mirror->data, inode);
    if (error != -EBADMSG || mirror->data.source_failed)
        return error;
    TRY(volume_setattr(mirror->volume, inode, SET_SIZE, &(struct stat){0}));
    tell(mirror, DISTURBED_DAMAGED);
    return mirror_data(&mirror->data, inode);
}

static int mirror_regular(struct mirror *mirror, struct inode *inode)
{
    int error = mirror_over_damage(mirror, inode);
    if (error != -EAGAIN || !mirror->source->calls->restat)
        return error;
    error = mirror_over_damage(mirror, inode);
    if (error && error != -EAGAIN)
        return error;
    tell(mirror, error ? DISTURBED_TORN : DISTURBED_RECOPIED);
    return 0;
}

static int mirror_attributes(struct mirror *mirror, struct inode *inode)
{
    const struct tree_file *file = &mirror->source->file;
    struct stat now;
    volume_stat(mirror->volume, inode, &now);
    /* The owner comes first, since changing it takes a file's capabilities away. */
    if (now.st_uid != file->stat.st_uid || now.st_gid != file->stat.st_gid)
        TRY(volume_setattr(mirror->volume, inode, SET_UID | SET_GID, &file->stat));
    TRY(xattrs_store(mirror->volume, inode, &file->xattrs));
    volume_stat(mirror->volume, inode, &now);
    unsigned which = 0;
    if (now.st_mode != file->stat.st_mode && !S_ISLNK(now.st_mode))
        which |= SET_MODE;
    struct stat wanted = file->stat;
    bool is_stored = volume_time_is_stored(mirror->volume, inode);
    if (mirror->options->geometry->times != TIMES_NONE && file->has_time) {
        if (!is_stored || !times_equal(now.st_mtim, wanted.st_mtim))
            which |= SET_MTIME;
    } else if (is_stored) {
        wanted.st_mtim.tv_nsec = UTIME_NOW; /* which is not stored */
        which |= SET_MTIME;
    }
    return which ? volume_setattr(mirror->volume, inode, which, &wanted) : 0;
}

/* Names */

/* 1 if an inode of the volume can become the source's open file, and 0 if it must be replaced. */
static int claim(struct mirror *mirror, struct inode *inode)
{
    const struct tree_file *file = &mirror->source->file;
    struct stat old;
    volume_stat(mirror->volume, inode, &old);
    if ((old.st_mode ^ file->stat.st_mode) & S_IFMT)
        return 0;
    if ((S_ISCHR(old.st_mode) || S_ISBLK(old.st_mode)) && old.st_rdev != file->stat.st_rdev)
        return 0;
    if (S_ISLNK(old.st_mode)) {
        char target[TARGET_BYTES_MAX + 1];
        ssize_t length = volume_read(mirror->volume, inode, target, TARGET_BYTES_MAX, 0);
        TRY(length);
        target[length] = '\0';
        if (strcmp(target, file->target) != 0)
            return 0;
    }
    if (S_ISDIR(old.st_mode) || old.st_nlink == 1)
        return 1;
    /* A name that is to be another file must not change with this one. The count shows one that has
     * left it since the survey. */
    return old.st_nlink <= file->stat.st_nlink &&
           kinship_claim(&mirror->kinship, &old, &file->stat);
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
        if (claimed < 0)
            volume_forget(mirror->volume, *inode, 1);
        TRY(claimed);
        TRY(displace(mirror, name, *inode));
    } else if (error != -ENOENT) {
        return error;
    }
    const struct tree_file *file = &mirror->source->file;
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
    if (is_right)
        volume_forget(mirror->volume, present, 1);
    else if (!error)
        TRY(displace(mirror, name, present));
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
    const struct stat *stat = &mirror->source->file.stat;
    struct linked_file *linked = linked_files_find(&mirror->copies, stat);
    if (linked && linked_file_is_unchanged(linked, stat))
        return mirror_further_name(mirror, name, linked);
    /* It was rewritten since its first name, or deleted and its number given to another file. */
    if (linked && stat->st_nlink > 1)
        tell(mirror, DISTURBED_UNLINKED);

    struct inode *inode;
    TRY(obtain(mirror, name, &inode));
    int error = S_ISREG(stat->st_mode) ? mirror_regular(mirror, inode) : 0;
    if (!error)
        error = mirror_attributes(mirror, inode);
    bool more_names = stat->st_nlink > 1 && !linked;
    if (!error && more_names)
        error = linked_files_add(&mirror->copies, stat, inode, "");
    if (error || !more_names)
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
    return file_tree_surplus(mirror->target, mirror->source, delete_name, mirror);
}

static int mirror_leave(void *context, const char *name)
{
    struct mirror *mirror = context;
    TRY(mirror_attributes(mirror, file_tree_directory(mirror->target)));
    return name ? mirror->target->calls->ascend(mirror->target) : 0;
}

static int mirror_missed(void *context, const char *name, int error)
{
    struct mirror *mirror = context;
    if (!mirror->source->calls->restat || (error != -ENOENT && error != -EAGAIN))
        return error;
    if (error == -EAGAIN) {
        tell(mirror, DISTURBED_REPLACED);
        return 0;
    }
    error = delete_name(mirror, name);
    if (error && error != -ENOENT && error != -ECANCELED)
        return error;
    tell(mirror, error == -ECANCELED ? DISTURBED_KEPT : DISTURBED_VANISHED);
    return 0;
}

/* Trimming */

/* Returns 1 if the volume has this name with the source's type. Another type is deleted. */
static int trim_name(struct mirror *mirror, const char *name)
{
    int error = file_tree_open(mirror->target, name);
    if (error < 0)
        return error == -ENOENT ? 0 : error;
    bool same_type =
        !((mirror->target->file.stat.st_mode ^ mirror->source->file.stat.st_mode) & S_IFMT);
    return same_type ? 1 : delete_name(mirror, name);
}

static int trim_file(void *context, const char *name)
{
    struct mirror *mirror = context;
    int found = trim_name(mirror, name);
    if (found <= 0 || !S_ISREG(mirror->source->file.stat.st_mode))
        return found < 0 ? found : 0;
    if (mirror->target->file.stat.st_nlink > 1)
        return 0; /* under another of its names it may be right */
    struct inode *inode;
    TRY(volume_lookup(mirror->volume, file_tree_directory(mirror->target), name, &inode));
    int error = mirror_data_trim(&mirror->data, mirror->target, inode);
    volume_forget(mirror->volume, inode, 1);
    return error;
}

static int trim_enter(void *context, const char *name)
{
    struct mirror *mirror = context;
    if (name) {
        int found = trim_name(mirror, name);
        if (found <= 0)
            return found < 0 ? found : TREE_SKIP;
        TRY(mirror->target->calls->descend(mirror->target, name));
    }
    return file_tree_surplus(mirror->target, mirror->source, delete_name, mirror);
}

static int trim_leave(void *context, const char *name)
{
    struct mirror *mirror = context;
    return name ? mirror->target->calls->ascend(mirror->target) : 0;
}

/* The copy that follows meets the same, and reports it. */
static int trim_missed(void *context, const char *name, int error)
{
    if (error == -ENOENT)
        error = delete_name(context, name);
    return error == -ENOENT || error == -EAGAIN || error == -ECANCELED ? 0 : error;
}

/* Walking */

static void mirror_free(struct mirror *mirror)
{
    struct hash_link *link = mirror->copies.count ? hash_next(&mirror->copies, NULL) : NULL;
    for (; link; link = hash_next(&mirror->copies, link))
        volume_forget(mirror->volume, CONTAINER_OF(link, struct linked_file, link)->copy, 1);
    linked_files_free(&mirror->copies);
    kinship_free(&mirror->kinship);
    file_tree_free_at(&mirror->target);
    free(mirror);
}

DEFINE_CLEANUP(struct mirror, mirror_free)

static int mirror_walk(const struct tree_visitor *visitor, struct file_tree *source,
                       struct volume *volume, const struct mirror_options *options,
                       struct cause *cause)
{
    CLEANUP(mirror_free_at) struct mirror *mirror = calloc(1, sizeof *mirror);
    if (!mirror)
        return -ENOMEM;
    mirror->options = mirror->data.options = options;
    mirror->source = mirror->data.source = source;
    mirror->volume = mirror->data.volume = volume;
    TRY(linked_files_init(&mirror->copies));
    TRY(kinship_init(&mirror->kinship));
    TRY(file_tree_from_volume(volume, volume_root(volume), "", &mirror->target));
    if (options->keeps_links)
        TRY(kinship_survey(&mirror->kinship, source, volume, cause));
    return file_tree_walk(source, visitor, mirror, cause);
}

int mirror_tree(struct file_tree *source, struct volume *volume,
                const struct mirror_options *options, struct cause *cause)
{
    static const struct tree_visitor visitor = {
        .enter = mirror_enter, .file = mirror_file, .leave = mirror_leave, .missed = mirror_missed};
    return mirror_walk(&visitor, source, volume, options, cause);
}

int mirror_trim(struct file_tree *source, struct volume *volume,
                const struct mirror_options *options, struct cause *cause)
{
    static const struct tree_visitor visitor = {
        .enter = trim_enter, .file = trim_file, .leave = trim_leave, .missed = trim_missed};
    return mirror_walk(&visitor, source, volume, options, cause);
}

int mirror_finish(struct volume *volume, struct cause *cause)
{
    int failure = volume_sync(volume);
    if (!failure)
        return 0;
    return cause_set(cause, failure, "the changes cannot be written: %s",
                     cause_text(NULL, failure));
}
