#include "fs/transfer/pack/merge.h"

#include "fs/library/temporary.h"
#include "fs/transfer/pack/import_data.h"
#include "fs/transfer/tree/linked_files.h"

struct merge {
    struct file_tree *target; /* follows the walk through the volume's directories */
    struct hash_table copies; /* the source's linked files, each with its inode, held */
    struct cause *cause;
    struct data_import data;
};

static void merge_free(struct merge *merge)
{
    struct hash_link *link = merge->copies.count ? hash_next(&merge->copies, NULL) : NULL;
    for (; link; link = hash_next(&merge->copies, link))
        volume_forget(merge->data.volume, CONTAINER_OF(link, struct linked_file, link)->copy, 1);
    linked_files_free(&merge->copies);
    file_tree_free_at(&merge->target);
    free(merge);
}

DEFINE_CLEANUP(struct merge, merge_free)

static int merge_new(struct file_tree *source, const struct hold *top,
                     const struct import_options *options, struct merge **result)
{
    CLEANUP(merge_free_at) struct merge *merge = calloc(1, sizeof *merge);
    if (!merge)
        return -ENOMEM;
    merge->data.options = options;
    merge->data.source = source;
    merge->data.volume = top->volume;
    TRY(linked_files_init(&merge->copies));
    TRY(file_tree_from_volume(top->volume, top->inode, "", &merge->target));
    *result = TAKE(merge);
    return 0;
}

/* Returns 1 if the volume has this name, and 0 if not. It must be a directory just if the source's
 * open file is. */
static int find_name(struct merge *merge, const char *name)
{
    AUTO_HOLD struct hold old = {0};
    int error = hold_name(merge->data.volume, file_tree_directory(merge->target), name, &old);
    if (error < 0)
        return error == -ENOENT ? 0 : error;
    bool is_directory = S_ISDIR(hold_type(&old));
    if (is_directory == S_ISDIR(merge->data.source->file.stat.st_mode))
        return 1;
    return file_tree_blame(merge->data.source, is_directory ? -EISDIR : -ENOTDIR,
                           is_directory ? "the volume has a directory in its place"
                                        : "the volume has something other than a directory there",
                           merge->cause);
}

/* Checking */

static int check_file(void *merge, const char *name)
{
    int found = find_name(merge, name);
    return found < 0 ? found : 0;
}

static int check_enter(void *context, const char *name)
{
    struct merge *merge = context;
    if (!name)
        return 0;
    int found = find_name(merge, name);
    TRY(found);
    return found ? merge->target->calls->descend(merge->target, name) : TREE_SKIP;
}

static int check_leave(void *context, const char *name)
{
    struct merge *merge = context;
    return name ? merge->target->calls->ascend(merge->target) : 0;
}

/* The copy that follows meets the same, and reports it. */
static int check_missed(void *context, const char *name, int error)
{
    (void)context;
    (void)name;
    return error == -ENOENT || error == -EAGAIN ? 0 : error;
}

/* Storing */

static int make_file(struct volume *volume, struct inode *directory, const char *name,
                     const struct tree_file *file, struct hold *made)
{
    struct inode *inode;
    TRY(import_create(volume, directory, name, file, &inode));
    *made = (struct hold){volume, inode};
    return 0;
}

static int store_regular(struct merge *merge, const char *name, struct hold *made)
{
    struct volume *volume = merge->data.volume;
    AUTO_TEMPORARY struct temporary file = {0};
    TRY(temporary_create(volume, &merge->data.source->file.stat, &file));
    TRY(import_data(&merge->data, file.inode));
    TRY(import_attributes(&merge->data, file.inode));
    TRY(volume_link_over(volume, file.inode, file_tree_directory(merge->target), name));
    volume_hold(volume, file.inode);
    *made = (struct hold){volume, file.inode};
    return 0;
}

/* A symlink, FIFO, socket or device cannot be made without a name. */
static int store_special(struct merge *merge, const char *name, struct hold *made)
{
    struct volume *volume = merge->data.volume;
    struct inode *directory = file_tree_directory(merge->target);
    int error = volume_unlink(volume, directory, name);
    TRY(error == -ENOENT ? 0 : error);
    TRY(make_file(volume, directory, name, &merge->data.source->file, made));
    return import_attributes(&merge->data, made->inode);
}

static int store_further_name(struct merge *merge, const char *name, struct linked_file *linked)
{
    struct volume *volume = merge->data.volume;
    TRY(volume_link_over(volume, linked->copy, file_tree_directory(merge->target), name));
    if (linked->unmet == 1)
        volume_forget(volume, linked->copy, 1);
    linked_files_meet(&merge->copies, linked);
    return 0;
}

static int merge_file(void *context, const char *name)
{
    struct merge *merge = context;
    const struct stat *stat = &merge->data.source->file.stat;
    struct linked_file *linked = linked_files_find(&merge->copies, stat);
    if (linked && linked_file_is_unchanged(linked, stat))
        return store_further_name(merge, name, linked);
    if (linked && stat->st_nlink > 1)
        import_tell(&merge->data, DISTURBED_UNLINKED);

    AUTO_HOLD struct hold made = {0};
    TRY((S_ISREG(stat->st_mode) ? store_regular : store_special)(merge, name, &made));
    if (stat->st_nlink > 1 && !linked) {
        TRY(linked_files_add(&merge->copies, stat, made.inode, ""));
        made.inode = NULL;
    }
    return 0;
}

static int merge_enter(void *context, const char *name)
{
    struct merge *merge = context;
    if (!name)
        return 0;
    int found = find_name(merge, name);
    TRY(found);
    AUTO_HOLD struct hold made = {0};
    if (!found)
        TRY(make_file(merge->data.volume, file_tree_directory(merge->target), name,
                      &merge->data.source->file, &made));
    return merge->target->calls->descend(merge->target, name);
}

static int merge_leave(void *context, const char *name)
{
    struct merge *merge = context;
    TRY(import_attributes(&merge->data, file_tree_directory(merge->target)));
    return check_leave(merge, name);
}

static int merge_missed(void *context, const char *name, int error)
{
    struct merge *merge = context;
    TRY(check_missed(merge, name, error));
    import_tell(&merge->data, error == -ENOENT ? DISTURBED_VANISHED : DISTURBED_REPLACED);
    return 0;
}

/* Walking */

static int walk(const struct tree_visitor *visitor, struct file_tree *source,
                const struct location *at, const struct import_options *options,
                struct cause *cause)
{
    const struct hold *parent = &at->directory;
    AUTO_HOLD struct hold top = {0};
    if (!at->type) {
        const struct tree_file folder = {.stat.st_mode = S_IFDIR | S_IRWXU};
        TRY(make_file(parent->volume, parent->inode, at->name, &folder, &top));
    } else if (at->name[0]) {
        TRY(hold_name(parent->volume, parent->inode, at->name, &top));
    }
    CLEANUP(merge_free_at) struct merge *merge = NULL;
    TRY(merge_new(source, top.inode ? &top : parent, options, &merge));
    merge->cause = cause;
    return file_tree_walk(source, visitor, merge, cause);
}

int merge_check(struct file_tree *source, const struct location *at, struct cause *cause)
{
    static const struct tree_visitor visitor = {
        .enter = check_enter, .file = check_file, .leave = check_leave, .missed = check_missed};
    if (!S_ISDIR(at->type))
        return at->type ? -ENOTDIR : 0;
    return walk(&visitor, source, at, NULL, cause);
}

int merge_tree(struct file_tree *source, const struct location *at,
               const struct import_options *options, struct cause *cause)
{
    static const struct tree_visitor visitor = {
        .enter = merge_enter, .file = merge_file, .leave = merge_leave, .missed = merge_missed};
    return walk(&visitor, source, at, options, cause);
}

int merge_open_file(struct file_tree *source, const struct location *at,
                    const struct import_options *options)
{
    CLEANUP(merge_free_at) struct merge *merge = NULL;
    TRY(merge_new(source, &at->directory, options, &merge));
    AUTO_HOLD struct hold made = {0};
    return store_regular(merge, at->name, &made);
}
