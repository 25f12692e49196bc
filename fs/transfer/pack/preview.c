#include "fs/transfer/pack/preview.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

enum { BLOCK_BYTES = 1 << 20 };

struct previewing {
    struct preview *preview;
    struct volume *volume;
    struct file_tree *source;
    struct file_tree *target; /* follows the walk for as long as the volume has its directories */
    size_t depth_beyond;      /* how far the walk has gone below the last of those */
    uint8_t wanted[BLOCK_BYTES];
    uint8_t present[BLOCK_BYTES];
};

struct deletion {
    struct preview *preview;
    struct file_tree *tree;
};

static void note_deleted(struct preview *preview, const struct stat *stat, const char *path)
{
    preview->names++;
    preview->deleted++;
    if (S_ISREG(stat->st_mode))
        preview->deleted_bytes += min_u64(stat->st_size, UINT64_MAX - preview->deleted_bytes);
    if (preview->show)
        preview->show(preview->context, LOSS_DELETED, path);
}

static int visit_deleted(void *context, const char *name)
{
    (void)name;
    const struct deletion *deletion = context;
    const struct file_tree *tree = deletion->tree;
    note_deleted(deletion->preview, &tree->file.stat, (const char *)tree->path.data);
    return 0;
}

int preview_deletion(struct volume *volume, struct file_tree *tree, const char *name,
                     const char *path, struct preview *preview)
{
    static const struct tree_visitor visitor = {.file = visit_deleted, .leave = visit_deleted};
    TRY(file_tree_open(tree, name));
    if (!S_ISDIR(tree->file.stat.st_mode)) {
        note_deleted(preview, &tree->file.stat, path);
        return 0;
    }
    TRY(tree->calls->descend(tree, name));
    struct file_tree *below = NULL;
    int error = file_tree_from_volume(volume, file_tree_directory(tree), path, &below);
    if (!error)
        error = file_tree_walk(below, &visitor, &(struct deletion){preview, below}, NULL);
    file_tree_free_at(&below);
    TRY(tree->calls->ascend(tree));
    return error;
}

static int preview_surplus(void *context, const char *name)
{
    struct previewing *previewing = context;
    AUTO_FREE char *path = file_tree_path_to(previewing->source, name);
    if (!path)
        return -ENOMEM;
    return preview_deletion(previewing->volume, previewing->target, name, path,
                            previewing->preview);
}

/* Passes on the result of a call on one of the trees, or gives 1 for a failure after which a pack
 * would write the file: the source's has changed, or the volume's is damaged. */
static int differ_if_lost(const struct previewing *previewing, const struct file_tree *tree,
                          int result)
{
    return result == (tree == previewing->source ? -EAGAIN : -ERR_DAMAGED) ? 1 : result;
}

static int differ_in_block(struct previewing *previewing, uint64_t at, size_t size)
{
    int result = file_tree_read(previewing->source, previewing->wanted, size, at);
    if (result < 0)
        return differ_if_lost(previewing, previewing->source, result);
    result = file_tree_read(previewing->target, previewing->present, size, at);
    if (result < 0)
        return differ_if_lost(previewing, previewing->target, result);
    return memcmp(previewing->wanted, previewing->present, size) != 0;
}

/* Returns 1 if the two open files, of one size, differ anywhere that `guide` has data. */
static int differ_in_runs(struct previewing *previewing, struct file_tree *guide)
{
    struct data_run run = {0};
    int found;
    while ((found = file_tree_next_run(guide, 1, &run)) > 0) {
        for (uint64_t at = run.start; at < run.end; at += BLOCK_BYTES) {
            int differ = differ_in_block(previewing, at, min_u64(BLOCK_BYTES, run.end - at));
            if (differ)
                return differ;
        }
    }
    return differ_if_lost(previewing, guide, found);
}

/* Returns 1 if the two open files, of one type, differ in more than their attributes. */
static int bodies_differ(struct previewing *previewing)
{
    const struct tree_file *wanted = &previewing->source->file;
    const struct tree_file *present = &previewing->target->file;
    if (S_ISLNK(wanted->stat.st_mode))
        return strcmp(wanted->target, present->target) != 0;
    if (!S_ISREG(wanted->stat.st_mode))
        return wanted->stat.st_rdev != present->stat.st_rdev;
    if (wanted->stat.st_size != present->stat.st_size)
        return 1;
    int differ = differ_in_runs(previewing, previewing->source);
    return differ ? differ : differ_in_runs(previewing, previewing->target);
}

/* Returns 1, with the volume's file open, if the volume has this name with the source's type. */
static int find_twin(struct previewing *previewing, const char *name)
{
    struct file_tree *target = previewing->target;
    int error = previewing->depth_beyond ? -ENOENT : file_tree_open(target, name);
    if (error < 0)
        return error == -ENOENT ? 0 : error;
    if ((target->file.stat.st_mode ^ previewing->source->file.stat.st_mode) & S_IFMT)
        return preview_deletion(previewing->volume, target, name,
                                file_tree_path(previewing->source), previewing->preview);
    previewing->preview->names++;
    return 1;
}

static int preview_file(void *context, const char *name)
{
    struct previewing *previewing = context;
    struct preview *preview = previewing->preview;
    int found = find_twin(previewing, name);
    if (found <= 0 || !preview->show)
        return found < 0 ? found : 0;
    int differ = bodies_differ(previewing);
    if (differ <= 0)
        return differ;
    preview->overwritten++;
    preview->show(preview->context, LOSS_OVERWRITTEN, file_tree_path(previewing->source));
    return 0;
}

static int preview_enter(void *context, const char *name)
{
    struct previewing *previewing = context;
    int found = name ? find_twin(previewing, name) : 1;
    TRY(found);
    if (!found) {
        previewing->depth_beyond++;
        return 0;
    }
    if (name)
        TRY(previewing->target->calls->descend(previewing->target, name));
    return file_tree_surplus(previewing->target, previewing->source, preview_surplus, previewing);
}

static int preview_leave(void *context, const char *name)
{
    struct previewing *previewing = context;
    if (!previewing->depth_beyond)
        return name ? previewing->target->calls->ascend(previewing->target) : 0;
    previewing->depth_beyond--;
    return 0;
}

static int preview_missed(void *context, const char *name, int error)
{
    struct previewing *previewing = context;
    if (error == -ENOENT && !previewing->depth_beyond)
        error = preview_deletion(previewing->volume, previewing->target, name,
                                 file_tree_path(previewing->source), previewing->preview);
    return error == -ENOENT || error == -EAGAIN ? 0 : error;
}

int preview_losses(struct volume *volume, struct file_tree *source, struct preview *preview,
                   struct cause *cause)
{
    static const struct tree_visitor visitor = {.enter = preview_enter,
                                                .file = preview_file,
                                                .leave = preview_leave,
                                                .missed = preview_missed};
    CLEANUP(file_tree_free_at) struct file_tree *target = NULL;
    TRY(file_tree_from_volume(volume, volume_root(volume), "", &target));
    AUTO_FREE struct previewing *previewing = calloc(1, sizeof *previewing);
    if (!previewing)
        return -ENOMEM;
    previewing->preview = preview;
    previewing->volume = volume;
    previewing->source = source;
    previewing->target = target;
    return file_tree_walk(source, &visitor, previewing, cause);
}
