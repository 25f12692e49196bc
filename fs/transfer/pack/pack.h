/*
 * Making a volume's contents those of a file tree: what `cp -a SOURCE/. MOUNTPOINT`, run by root,
 * would give an empty volume. Whatever is already right is not written again.
 */
#ifndef FS_TRANSFER_PACK_PACK_H
#define FS_TRANSFER_PACK_PACK_H

#include "fs/transfer/pack/estimate.h"
#include "fs/transfer/pack/import.h"

struct pack {
    struct file_tree *source;
    const struct medium *medium; /* the volume's */
    struct stat image;           /* the volume's own file, which the source must not hold */
    const char *scratch;         /* a directory with room for a second image */
    const struct progress *progress;
    struct import_watch watch;
    bool limit_is_given; /* the watch's limit is the user's own, so the volume is never emptied */

    /* Set by the calls below. */
    struct estimate estimate;
    bool too_large;    /* the failure is that the source does not fit */
    bool half_done;    /* after the failure, the volume holds part of the old and of the new */
    bool trimmed;      /* files that differ may have been cut short, to make room */
    bool image_failed; /* the failure is the image's, not the source's */
};

/* Opens every file of the source, and refuses what a volume cannot store. It comes first. */
int pack_scan(struct pack *pack, struct cause *cause);

/* Finds out whether the source fits. If sizes alone cannot show that, a trial in `scratch` decides.
 */
int pack_check_fit(struct pack *pack, struct cause *cause);

/* Changes a volume that holds anything only once the source is known to fit. After that only a
 * source that changes, damage or failing I/O can stop it; a volume that was empty is then emptied
 * again. If old and new do not fit together, the source and the limit are checked once more before
 * anything is removed to make room. */
int pack_apply(struct pack *pack, struct volume *volume, struct cause *cause);

#endif
