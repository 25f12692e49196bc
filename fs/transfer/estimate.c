#include "fs/transfer/estimate.h"

#include "fs/transfer/origin.h"
#include "fs/transfer/seen.h"

#include <errno.h>
#include <string.h>

enum {
    ENTRY_BYTES = 128,  /* an entry and its section, less the name and inline bodies */
    LINK_ENTRIES = 3,   /* in the link tree, for each linked name */
    SPARSEST_BLOCK = 6, /* a tree's blocks hold, on average, more than alpha / 6 keys */
};

struct estimator {
    const struct pack_options *options;
    struct origin *origin;
    struct estimate *estimate;
    struct cause *cause;
    struct hash_table links;
    uint64_t directories;
    uint64_t linked_names;
    uint64_t node_bytes;
};

/* Counts a run of a body, with the indexes that it may need. */
static void count_span(struct estimator *estimator, uint64_t body_size, uint64_t bytes)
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

static int count_name(struct estimator *estimator, const char *name)
{
    size_t xattrs = estimator->origin->file.xattrs.size;
    if (xattrs > XATTR_BYTES_MAX)
        return origin_blame(estimator->origin, -E2BIG,
                            "its extended attributes exceed 128 KiB in all", estimator->cause);
    count_span(estimator, xattrs, xattrs);
    estimator->node_bytes += ENTRY_BYTES + (name ? strlen(name) : 0);
    progress_show(estimator->options->progress, "checking files", ++estimator->estimate->names, 0);
    return 0;
}

static int count_data(struct estimator *estimator)
{
    struct origin *origin = estimator->origin;
    struct span span = {0};
    int found;
    while ((found = origin_next_span(origin, estimator->options->geometry->chunk_size, &span)) >
           0) {
        count_span(estimator, origin->file.stat.st_size, span.end - span.start);
        estimator->estimate->bytes += span.end - span.start;
    }
    return found;
}

static int count_file(void *context, const char *name)
{
    struct estimator *estimator = context;
    const struct origin_file *file = &estimator->origin->file;
    const struct stat *image = &estimator->options->image;
    if (S_ISREG(file->stat.st_mode) && file->stat.st_dev == image->st_dev &&
        file->stat.st_ino == image->st_ino)
        return origin_blame(estimator->origin, -EINVAL,
                            "this is the image, which cannot hold itself", estimator->cause);
    if (file->stat.st_size > (off_t)BODY_BYTES_MAX)
        return -EFBIG;
    TRY(count_name(estimator, name));

    if (file->stat.st_nlink > 1) {
        estimator->linked_names++;
        estimator->node_bytes += LINK_ENTRIES * ENTRY_BYTES + strlen(name);
        struct seen *linked = seen_find(&estimator->links, &file->stat);
        if (linked && file->stat.st_nlink - linked->unmet >= LINKS_MAX)
            return -EMLINK;
        if (linked) {
            seen_meet(&estimator->links, linked);
            return 0;
        }
        TRY(seen_add(&estimator->links, &file->stat, NULL));
    }
    if (S_ISLNK(file->stat.st_mode))
        count_span(estimator, strlen(file->target), strlen(file->target));
    return S_ISREG(file->stat.st_mode) ? count_data(estimator) : 0;
}

static int count_directory(void *context, const char *name)
{
    struct estimator *estimator = context;
    estimator->directories++;
    return count_name(estimator, name);
}

int estimate_folder(const struct pack_options *options, struct estimate *estimate,
                    struct cause *cause)
{
    static const struct visitor visitor = {.file = count_file, .leave = count_directory};
    *estimate = (struct estimate){0};
    CLEANUP(origin_free_at) struct origin *origin = NULL;
    int error = origin_from_host(options->folder, &origin);
    if (error < 0)
        return cause_set(cause, error, "%s: %s", options->folder, strerror(-error));
    struct estimator estimator = {options, origin, estimate, cause};
    TRY(seen_init(&estimator.links));
    error = origin_walk(origin, &visitor, &estimator, cause);
    seen_free(&estimator.links);
    if (estimator.linked_names)
        estimate->link_keys = LINK_ENTRIES * estimator.linked_names + estimator.directories;

    /* Each block may waste a page, and rounding its size up a half as much again as it holds. */
    uint64_t keys = estimate->names + estimate->link_keys;
    uint64_t blocks =
        estimator.directories + min_u64(keys, SPARSEST_BLOCK * keys / options->geometry->alpha);
    estimate->pages += blocks + 3 * estimator.node_bytes / 2 / PAGE_BYTES;
    return error;
}
