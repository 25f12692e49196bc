#include "fs/transfer/rebuild.h"

#include "fs/transfer/transfer.h"

#include <errno.h>
#include <inttypes.h>

enum { MIB_PAGES = 256, USUAL_MIB_MIN = 16 };

/* Whether what fits under `old` might not under `new`. */
static bool is_tighter(const struct geometry *new, const struct geometry *old)
{
    return new->capacity < old->capacity || new->group_pages != old->group_pages;
}

/* A journal of the default size is not offered in an image under 16M. */
static bool size_would_do(struct geometry trial, uint64_t mib, struct footprint needed)
{
    geometry_resize(&trial, mib * MIB_PAGES);
    bool usual = trial.journal_pages == geometry_default(trial.pages).journal_pages;
    return (!usual || mib >= USUAL_MIB_MIN) && geometry_derive(&trial, NULL) == 0 &&
           volume_may_hold(&trial, needed);
}

int rebuild_check_room(const struct image *from, const struct geometry *to, struct cause *cause)
{
    const struct geometry *old = &from->medium.geometry;
    if (!is_tighter(to, old) || !geometry_same_objects(to, old))
        return 0;
    struct footprint needed;
    TRY(transfer_footprint(&from->medium, &needed, cause));
    if (volume_may_hold(to, needed))
        return 0;
    uint64_t least = divide_up(needed.pages, MIB_PAGES);
    /* At worst, half of each group is never filled. */
    uint64_t most = 2 * divide_up(old->pages + to->journal_pages, MIB_PAGES);
    while (least < most && !size_would_do(*to, least, needed))
        least++;
    return cause_set(cause, -ENOSPC,
                     "the size is too small: the contents need an image of %" PRIu64 "M", least);
}

/* With a small alpha, a volume keeps back more than volume_capacity says, by what it holds. So ask
 * the volume itself, with a change that changes nothing. */
static int check_reserve(const struct medium *medium, struct cause *cause)
{
    struct volume *volume;
    struct stat root;
    TRY(volume_open(medium, &(struct volume_options){.packs_tightly = true}, &volume, cause));
    volume_stat(volume, volume_root(volume), &root);
    int error = volume_setattr(volume, volume_root(volume), SET_UID, &root);
    int closed = volume_close(volume);
    if (error == -ENOSPC)
        return cause_set(cause, error, "the size is too small: deleting would not have room");
    return error ? error : closed;
}

bool rebuild_keeps_objects(const struct image *from, const struct image *to)
{
    return crypto_equal(from->master, to->master, CRYPTO_KEY_SIZE) &&
           geometry_same_objects(&from->medium.geometry, &to->medium.geometry);
}

int rebuild_fill(const struct image *from, struct image *to, struct selection *selection,
                 const struct progress *progress, struct cause *cause)
{
    if (!selection && rebuild_keeps_objects(from, to))
        TRY(transfer_objects(&from->medium, &to->medium, progress, cause));
    else
        TRY(transfer_files(&from->medium, &to->medium, selection, progress, cause));
    if (is_tighter(&to->medium.geometry, &from->medium.geometry))
        TRY(check_reserve(&to->medium, cause));
    return image_write_header(to);
}
