#include "fs/transfer/pack.h"

#include "fs/transfer/scratch.h"
#include "fs/transfer/transfer.h"
#include "fs/transfer/xattrs.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

int pack_survey(struct pack *pack, struct cause *cause)
{
    struct estimate_options options = {&pack->medium->geometry, &pack->image, pack->progress};
    return estimate_tree(pack->source, &options, &pack->estimate, cause);
}

static int refuse_size(struct pack *pack, struct cause *cause)
{
    pack->too_large = true;
    return cause_set(cause, -ENOSPC,
                     "%.*s does not fit: the volume holds at most %" PRIu64 " KiB, and it may need "
                     "%" PRIu64 " KiB",
                     (int)pack->source->label_size, (const char *)pack->source->path.data,
                     volume_capacity(&pack->medium->geometry) * (PAGE_BYTES / 1024),
                     pack->estimate.pages * (PAGE_BYTES / 1024));
}

static int copy_in(struct pack *pack, struct volume *volume, const char *task,
                   const struct mirror_watch *watch, struct cause *cause)
{
    struct mirror_options options = {&pack->medium->geometry, pack->progress, task,
                                     pack->estimate.bytes, watch};
    cause->text[0] = '\0';
    int error = mirror_tree(pack->source, volume, &options, cause);
    int failure = mirror_finish(volume, cause);
    pack->image_failed = failure < 0;
    return failure < 0 ? failure : error;
}

static int try_on(struct pack *pack, const struct medium *medium, struct cause *cause)
{
    struct volume *volume;
    TRY(volume_format(medium, 0, 0, pack->progress));
    TRY(volume_open(medium, &PACK_VOLUME_OPTIONS, &volume, cause));
    int error = copy_in(pack, volume, "trying whether it fits", NULL, cause);
    int closed = volume_close(volume);
    bool full = error == -ENOSPC && !pack->image_failed;
    if (pack->image_failed)
        cause_set(cause, error, "the trial image in %s failed: %s", pack->scratch,
                  strerror(-error));
    pack->image_failed = false;
    if (full)
        return refuse_size(pack, cause);
    return error ? error : closed;
}

/* The trial has the volume's own keys, so its trees have the same shapes and its answer is exact.
 * The scratch device encrypts it once more, so the passphrase opens nothing that it leaves. */
int pack_check_fit(struct pack *pack, struct cause *cause)
{
    struct medium trial = {.keys = pack->medium->keys, .geometry = pack->medium->geometry};
    if (volume_surely_takes(&trial.geometry, pack->estimate.pages, pack->estimate.link_keys))
        return 0;
    int error = scratch_device(pack->scratch, trial.geometry.pages, &trial.device);
    if (error < 0)
        return cause_set(cause, error,
                         "%.*s may not fit, and a trial image to find out cannot be made in %s: %s",
                         (int)pack->source->label_size, (const char *)pack->source->path.data,
                         pack->scratch, strerror(-error));
    error = try_on(pack, &trial, cause);
    trial.device->close(trial.device);
    return error;
}

/* For a source that fits, only not beside what is left of the old contents. */
static int start_afresh(struct pack *pack, struct volume *volume, struct cause *cause)
{
    cause->text[0] = '\0';
    int error = mirror_nothing(volume);
    if (!error)
        error = xattrs_store(volume, volume_root(volume), &(struct buffer){0});
    int failure = mirror_finish(volume, cause);
    pack->image_failed = failure < 0;
    TRY(failure);
    TRY(error);
    return copy_in(pack, volume, "packing", &pack->watch, cause);
}

int pack_apply(struct pack *pack, struct volume *volume, struct cause *cause)
{
    uint64_t old_names;
    TRY(volume_rank(volume, volume_root(volume), NULL, &old_names));
    if (old_names)
        TRY(pack_check_fit(pack, cause));

    int error = copy_in(pack, volume, "packing", &pack->watch, cause);
    if (error == -ENOSPC && old_names && !pack->image_failed)
        error = start_afresh(pack, volume, cause);
    if (!error)
        return 0;
    pack->half_done = old_names || pack->image_failed || mirror_nothing(volume) < 0;
    return error == -ENOSPC && !pack->image_failed ? refuse_size(pack, cause) : error;
}
