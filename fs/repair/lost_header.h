/*
 * What an image's other pages say of its header, to someone who has the master key. Nothing here
 * writes.
 *
 * Under a wrong geometry sound contents look damaged, and repair would then destroy them. So a
 * header that does not come from the image itself is tried on the image before it is written.
 */
#ifndef FS_REPAIR_LOST_HEADER_H
#define FS_REPAIR_LOST_HEADER_H

#include "fs/device/device.h"
#include "fs/format/medium.h"

/* The length of the image that starts the device, which every page of filler records.
 * -ERR_WRONG_SECRET if no filler of this key is found. */
int lost_header_pages(struct device *device, const uint8_t master[CRYPTO_KEY_SIZE],
                      uint64_t *pages);

/* Returns 1 if, before their first page of filler, the groups hold more than a MiB that is neither
 * zeros nor accounted for by their tables. That may be a later and smaller image. */
int lost_header_start_is_foreign(const struct medium *medium,
                                 const uint8_t master[CRYPTO_KEY_SIZE]);

/* Gives the medium's geometry the format that a superblock or the table tree shows, and derives it.
 * If none can be read, it stays as it is. */
int lost_header_find_format(struct medium *medium);

/* How well a geometry explains an image. */
struct fit {
    enum {
        FIT_NONE,     /* the image was made with another */
        FIT_DOUBTFUL, /* all is well but what damage may account for */
        FIT_WHOLE,    /* all the contents are canonical under it */
    } kind;
    uint64_t names;    /* that could be reached */
    uint64_t problems; /* met on the way */
};

/* Tries medium->geometry, which the device must be long enough for. Needs no superblock. */
int lost_header_try(const struct medium *medium, struct fit *fit);

bool fit_is_better(const struct fit *a, const struct fit *b);

#endif
