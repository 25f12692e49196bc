#include "fs/transfer/pack/pack.h"

#include "fs/transfer/pack/preview.h"
#include "fs/transfer/pack/removal.h"
#include "fs/transfer/replace/scratch.h"
#include "fs/transfer/transfer.h"
#include "fs/transfer/tree/xattrs.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

int pack_scan(struct pack *pack, struct cause *cause)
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

/* Commits after a step with this result. */
static int finish(struct pack *pack, struct volume *volume, int error, struct cause *cause)
{
    int failure = import_finish(volume, cause);
    pack->image_failed = failure < 0;
    return failure < 0 ? failure : error;
}

static int copy_in(struct pack *pack, struct volume *volume, const char *task,
                   struct import_watch *watch, struct cause *cause)
{
    struct import_options options = {
        &pack->medium->geometry, pack->progress, task,
        pack->estimate.bytes,    watch,          pack->estimate.link_keys > 0};
    cause->text[0] = '\0';
    return finish(pack, volume, import_tree(pack->source, volume, &options, cause), cause);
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
                  error_text(error));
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
                         pack->scratch, error_text(error));
    error = try_on(pack, &trial, cause);
    trial.device->close(trial.device);
    return error;
}

/* Whether a failure to copy is for want of room in the volume, not on its host. */
static bool is_full(const struct pack *pack, int error)
{
    return error == -ENOSPC && !pack->image_failed;
}

/* Copies into a volume in which no more room can be made. */
static int copy_last(struct pack *pack, struct volume *volume, struct cause *cause)
{
    int error = copy_in(pack, volume, "packing", &pack->watch, cause);
    return is_full(pack, error) ? refuse_size(pack, cause) : error;
}

/* The source may have grown or lost files since it was checked. */
static int check_again(struct pack *pack, struct volume *volume, struct cause *cause)
{
    const struct import_watch *watch = &pack->watch;
    struct preview preview = {0};
    cause->text[0] = '\0';
    TRY(pack_scan(pack, cause));
    TRY(pack_check_fit(pack, cause));
    if (!watch->limited)
        return 0;
    TRY(preview_losses(volume, pack->source, &preview, cause));
    return preview.deleted > watch->deletions_max - watch->deleted ? -ECANCELED : 0;
}

static int trim_and_copy(struct pack *pack, struct volume *volume, struct cause *cause)
{
    struct import_options options = {&pack->medium->geometry, pack->progress, "making room",
                                     pack->estimate.bytes, &pack->watch};
    pack->trimmed = true;
    TRY(finish(pack, volume, import_trim(pack->source, volume, &options, cause), cause));
    return copy_in(pack, volume, "packing", &pack->watch, cause);
}

/* At the very brim, a source may fit only if it goes in as it did in the trial. */
static int empty_and_copy(struct pack *pack, struct volume *volume, struct cause *cause)
{
    int error = remove_contents(volume, volume_root(volume));
    if (!error)
        error = xattrs_store(volume, volume_root(volume), &(struct buffer){0});
    TRY(finish(pack, volume, error, cause));
    return copy_last(pack, volume, cause);
}

/* Destroys no more of the old contents, and no sooner, than it must. */
static int replace_contents(struct pack *pack, struct volume *volume, struct cause *cause)
{
    int error = copy_in(pack, volume, "packing", &pack->watch, cause);
    if (!is_full(pack, error))
        return error;
    TRY(check_again(pack, volume, cause));
    error = trim_and_copy(pack, volume, cause);
    if (!is_full(pack, error))
        return error;
    TRY(check_again(pack, volume, cause));
    /* No limit could bring back a file that left the source while the volume was empty. */
    if (pack->limit_is_given && pack->source->calls->restat)
        return cause_set(cause, error,
                         "the source fits only if the image is emptied first, which needs --yes "
                         "and no --max-delete");
    return empty_and_copy(pack, volume, cause);
}

int pack_apply(struct pack *pack, struct volume *volume, struct cause *cause)
{
    uint64_t old_names;
    TRY(volume_rank(volume, volume_root(volume), NULL, &old_names));
    if (old_names)
        TRY(pack_check_fit(pack, cause));

    int error = old_names ? replace_contents(pack, volume, cause) : copy_last(pack, volume, cause);
    if (error < 0)
        pack->half_done =
            old_names || pack->image_failed || remove_contents(volume, volume_root(volume)) < 0;
    return error;
}
