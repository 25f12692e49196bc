#include "fs/transfer/pack/estimate.h"

#include "fs/transfer/tree/linked_files.h"
#include "fs/transfer/tree/xattrs.h"

#include <errno.h>
#include <limits.h>
#include <string.h>

enum {
    ENTRY_BYTES = 128,  /* an entry and its section, less the name and inline bodies */
    LINK_ENTRIES = 3,   /* in the link tree, for each linked name */
    SPARSEST_BLOCK = 6, /* a tree's blocks hold, on average, more than alpha / 6 keys */
};

/* The kernel reads an ACL from FUSE into one page, and fails every access check on a longer one. */
enum { ACL_BYTES_MAX = 4096 };

struct estimator {
    const struct estimate_options *options;
    struct file_tree *tree;
    struct estimate *estimate;
    struct cause *cause;
    struct hash_table links;
    uint64_t directories;
    uint64_t depth;
    uint64_t depth_max;
    uint64_t linked_names;
    uint64_t node_bytes;
};

/* Counts a run of a body, with the indexes that it may need. */
static void count_run(struct estimator *estimator, uint64_t body_size, uint64_t bytes)
{
    const struct geometry *geometry = estimator->options->geometry;
    if (body_size <= geometry->inline_max) {
        estimator->node_bytes += bytes;
        return;
    }
    uint64_t chunks = bytes / geometry->chunk_size;
    uint32_t tail = bytes % geometry->chunk_size;
    uint64_t indexes = chunks / (geometry->index_slots - 1) +
                       body_height(geometry, body_size) * (bytes == body_size ? 1 : 2);
    estimator->estimate->pages +=
        chunks * (geometry->chunk_size / PAGE_BYTES) + (tail ? object_pages(tail) : 0) + indexes;
}

/* Says what a mount could not store or serve in a list of attributes, or returns NULL. */
static const char *find_unusable(const struct buffer *xattrs)
{
    if (xattrs->size > XATTR_BYTES_MAX)
        return "its extended attributes exceed 128 KiB in all";
    size_t names = 0;
    struct xattr xattr;
    for (struct reader list = xattr_reader(xattrs); xattr_take(&list, &xattr);) {
        if (xattr_is_acl(xattr.name) && xattr.value.size > ACL_BYTES_MAX)
            return "its ACL has more than the 511 entries that a mount can enforce";
        names += strlen(xattr.name) + 1;
    }
    return names > XATTR_LIST_MAX ? "the names of its extended attributes exceed 64 KiB" : NULL;
}

static int count_name(struct estimator *estimator, const char *name)
{
    size_t xattrs = estimator->tree->file.xattrs.size;
    const char *flaw = find_unusable(&estimator->tree->file.xattrs);
    if (flaw)
        return file_tree_blame(estimator->tree, -E2BIG, flaw, estimator->cause);
    count_run(estimator, xattrs, xattrs);
    estimator->node_bytes += ENTRY_BYTES + (name ? strlen(name) : 0);
    progress_show(estimator->options->progress, "checking files", ++estimator->estimate->names, 0);
    return 0;
}

static int count_data(struct estimator *estimator)
{
    struct file_tree *tree = estimator->tree;
    struct data_run run = {0};
    int found;
    while ((found = file_tree_next_run(tree, estimator->options->geometry->chunk_size, &run)) > 0) {
        count_run(estimator, tree->file.stat.st_size, run.end - run.start);
        estimator->estimate->bytes += run.end - run.start;
    }
    return found == -EAGAIN ? 0 : found;
}

static int count_file(void *context, const char *name)
{
    struct estimator *estimator = context;
    const struct tree_file *file = &estimator->tree->file;
    const struct stat *image = estimator->options->image;
    if (S_ISREG(file->stat.st_mode) && file->stat.st_dev == image->st_dev &&
        file->stat.st_ino == image->st_ino)
        return file_tree_blame(estimator->tree, -EINVAL,
                               "this is the image, which cannot hold itself", estimator->cause);
    if (file->stat.st_size > (off_t)BODY_BYTES_MAX)
        return -EFBIG;
    TRY(count_name(estimator, name));

    if (file->stat.st_nlink > 1) {
        estimator->linked_names++;
        estimator->node_bytes += LINK_ENTRIES * ENTRY_BYTES + strlen(name);
        struct linked_file *linked = linked_files_find(&estimator->links, &file->stat);
        if (linked && file->stat.st_nlink - linked->unmet >= LINKS_MAX)
            return -EMLINK;
        if (linked) {
            linked_files_meet(&estimator->links, linked);
            return 0;
        }
        TRY(linked_files_add(&estimator->links, &file->stat, NULL, ""));
    }
    if (S_ISLNK(file->stat.st_mode))
        count_run(estimator, strlen(file->target), strlen(file->target));
    return S_ISREG(file->stat.st_mode) ? count_data(estimator) : 0;
}

static int count_depth(void *context, const char *name)
{
    (void)name;
    struct estimator *estimator = context;
    estimator->depth_max = max_u64(estimator->depth_max, ++estimator->depth);
    return 0;
}

/* A file that is gone, or being replaced, is reported when its turn comes to be copied. */
static int pass_over(void *context, const char *name, int error)
{
    struct estimator *estimator = context;
    (void)name;
    if (error == -ERR_DROPPED_LINK && !estimator->tree->calls->restat)
        return file_tree_blame(estimator->tree, error,
                               "it is a hard link to an excluded member that was too large to keep",
                               estimator->cause);
    return error == -ENOENT || error == -EAGAIN ? 0 : error;
}

static int count_directory(void *context, const char *name)
{
    struct estimator *estimator = context;
    estimator->directories++;
    estimator->depth--;
    return count_name(estimator, name);
}

int estimate_tree(struct file_tree *tree, const struct estimate_options *options,
                  struct estimate *estimate, struct cause *cause)
{
    static const struct tree_visitor visitor = {
        .enter = count_depth, .file = count_file, .leave = count_directory, .missed = pass_over};
    *estimate = (struct estimate){0};
    struct estimator estimator = {options, tree, estimate, cause};
    TRY(linked_files_init(&estimator.links));
    int error = file_tree_walk(tree, &visitor, &estimator, cause);
    linked_files_free(&estimator.links);
    if (estimator.linked_names)
        estimate->link_keys = LINK_ENTRIES * estimator.linked_names + estimator.directories;

    /* A block may waste most of its last page, and rounding it up to two pieces of powers of two
     * adds up to half of what it holds. */
    uint64_t keys = estimate->names + estimate->link_keys;
    uint64_t blocks =
        estimator.directories + min_u64(keys, SPARSEST_BLOCK * keys / options->geometry->alpha);
    estimate->pages += blocks + 3 * estimator.node_bytes / 2 / PAGE_BYTES;
    /* A change needs room to rewrite its whole path, and to do so again to undo it. */
    estimate->pages += 2 * estimator.depth_max * options->geometry->node_pages_max;
    return error;
}
