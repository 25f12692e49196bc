#include "fs/transfer/estimate.h"
#include "fs/transfer/host.h"
#include "fs/transfer/mirror.h"
#include "fs/transfer/wipe.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

struct packing {
    const struct pack_options *options;
    struct estimate estimate;
    struct cause *cause;
};

static int copy_in(const struct packing *packing, struct volume *volume, const char *task)
{
    const struct pack_options *options = packing->options;
    struct mirror_options mirror = {options->geometry, options->progress, task,
                                    packing->estimate.bytes};
    CLEANUP(file_tree_free_at) struct file_tree *tree = NULL;
    TRY(file_tree_from_host(options->folder, &tree));
    packing->cause->text[0] = '\0';
    TRY(mirror_tree(tree, volume, &mirror, packing->cause));
    return volume_sync(volume);
}

static int refuse_size(const struct packing *packing)
{
    return cause_set(packing->cause, -ENOSPC,
                     "%s does not fit: the volume holds at most %" PRIu64 " KiB, and it may need "
                     "%" PRIu64 " KiB; 'rbstfs resize' makes room",
                     packing->options->folder,
                     volume_capacity(packing->options->geometry) * (PAGE_BYTES / 1024),
                     packing->estimate.pages * (PAGE_BYTES / 1024));
}

/* A device of the image's size, on a file that has no name. */
static int open_scratch(const struct pack_options *options, struct device **device)
{
    AUTO_FREE char *path = NULL;
    if (asprintf(&path, "%s/.rbstfs-trial-XXXXXX", options->scratch) < 0)
        return -ENOMEM;
    int fd = mkostemp(path, O_CLOEXEC);
    TRY(host_result(fd));
    unlink(path);
    int error = posix_fallocate(fd, 0, (off_t)(options->geometry->pages * PAGE_BYTES));
    if (!error)
        return device_from_fd(fd, device);
    close(fd);
    return -error;
}

/* Another key gives the trees other shapes, and may double the link reserve, so the trial must
 * leave some room to spare. */
static int try_on(const struct packing *packing, const struct medium *medium)
{
    struct volume *volume;
    TRY(volume_format(medium, 0, 0, packing->options->progress));
    TRY(volume_open(medium, &PACK_VOLUME_OPTIONS, &volume, packing->cause));
    int error = copy_in(packing, volume, "trying whether it fits");
    struct statvfs space;
    volume_statfs(volume, &space);
    uint64_t spare = packing->estimate.names / (2 * medium->geometry.alpha) +
                     volume_footprint(volume).link_reserve;
    int closed = volume_close(volume);
    if (!error && space.f_bavail < spare)
        error = -ENOSPC;
    if (error == -ENOSPC)
        return refuse_size(packing);
    return error ? error : closed;
}

/* Packs into a second image, under a key that is then forgotten, so that it leaves no trace. */
static int try_elsewhere(const struct packing *packing)
{
    CLEANUP(keys_free_at) struct keys *keys = NULL;
    TRY(keys_throwaway(&keys));
    struct medium medium = {.keys = keys, .geometry = *packing->options->geometry};
    int error = open_scratch(packing->options, &medium.device);
    if (error < 0)
        return cause_set(packing->cause, error,
                         "%s may not fit, and a trial image to find out cannot be made in %s: %s",
                         packing->options->folder, packing->options->scratch, strerror(-error));
    error = try_on(packing, &medium);
    medium.device->close(medium.device);
    return error;
}

int transfer_pack(struct volume *volume, const struct pack_options *options, struct cause *cause)
{
    struct packing packing = {.options = options, .cause = cause};
    TRY(estimate_folder(options, &packing.estimate, cause));
    uint64_t old_names;
    TRY(volume_rank(volume, volume_root(volume), NULL, &old_names));
    if (old_names &&
        !volume_surely_takes(options->geometry, packing.estimate.pages, packing.estimate.link_keys))
        TRY(try_elsewhere(&packing));

    int error = copy_in(&packing, volume, "packing");
    if (error == -ENOSPC && old_names) {
        /* It fits, only not beside what was still left of the old contents. */
        TRY(mirror_nothing(volume));
        return copy_in(&packing, volume, "packing");
    }
    if (error < 0 && !old_names)
        TRY(mirror_nothing(volume));
    return error == -ENOSPC ? refuse_size(&packing) : error;
}
