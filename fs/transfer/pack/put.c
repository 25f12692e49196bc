#include "fs/transfer/pack/put.h"

#include "fs/transfer/pack/merge.h"
#include "fs/transfer/replace/scratch.h"
#include "fs/transfer/transfer.h"

static int check_types(struct pack *pack, struct volume *volume, const char *path,
                       struct cause *cause)
{
    AUTO_LOCATION struct location at = {0};
    int error = location_find(volume, path, &at);
    if (!error)
        error = merge_check(pack->source, &at, cause);
    return error && !cause->text[0] ? cause_at(cause, error, path, NULL) : error;
}

static int merge_and_commit(struct pack *pack, struct volume *volume, const char *path,
                            const struct import_options *options, struct cause *cause)
{
    AUTO_LOCATION struct location at = {0};
    TRY(location_find(volume, path, &at));
    int error = merge_tree(pack->source, &at, options, cause);
    int failure = import_finish(volume, cause);
    pack->too_large = error == -ENOSPC && !failure;
    return failure ? failure : error;
}

static int try_on(struct pack *pack, const struct medium *trial, const char *path,
                  struct cause *cause)
{
    struct volume *volume;
    TRY(transfer_objects(pack->medium, trial, pack->progress, cause));
    TRY(volume_open(trial, &PACK_VOLUME_OPTIONS, &volume, cause));
    const struct import_options options = {&trial->geometry, pack->progress,
                                           "trying whether it fits", pack->estimate.bytes};
    int error = merge_and_commit(pack, volume, path, &options, cause);
    int closed = volume_close(volume);
    return error ? error : closed;
}

/* As pack_check_fit, but the trial is on a copy of the volume. */
static int check_fit(struct pack *pack, struct volume *volume, const char *path,
                     struct cause *cause)
{
    struct medium trial = {.keys = pack->medium->keys, .geometry = pack->medium->geometry};
    struct footprint used = volume_footprint(volume);
    if (volume_surely_takes(&trial.geometry, used.pages + used.link_reserve + pack->estimate.pages,
                            pack->estimate.link_keys))
        return 0;
    int error = scratch_device(pack->scratch, trial.geometry.pages, &trial.device);
    if (!error) {
        error = try_on(pack, &trial, path, cause);
        trial.device->close(trial.device);
    }
    if (pack->too_large)
        return cause_at(cause, error, path, "the volume is too full");
    if (error < 0) {
        struct cause why = *cause;
        cause_set(cause, error, "%s may not fit, and a trial in %s to find out failed: %s", path,
                  pack->scratch, cause_text(&why, error));
    }
    return error;
}

int put_folder(struct pack *pack, struct volume *volume, const char *path, struct cause *cause)
{
    TRY(check_types(pack, volume, path, cause));
    TRY(check_fit(pack, volume, path, cause));
    const struct import_options options = {&pack->medium->geometry, pack->progress, "copying",
                                           pack->estimate.bytes, &pack->watch};
    int error = merge_and_commit(pack, volume, path, &options, cause);
    pack->half_done = error < 0;
    return error;
}
