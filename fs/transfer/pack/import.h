/* Makes a volume's contents those of a file tree, by changing only what differs. */
#ifndef FS_TRANSFER_PACK_IMPORT_H
#define FS_TRANSFER_PACK_IMPORT_H

#include "fs/transfer/tree/file_tree.h"

/* What became of a file that was not simply copied, mostly because another program changed it. */
enum disturbance {
    DISTURBED_VANISHED, /* it was deleted, and the volume lacks it too */
    DISTURBED_KEPT,     /* the same, but the limit on deletions kept the volume's old copy */
    DISTURBED_REPLACED, /* it kept turning into another file; the volume's old copy, if any, stays
                         */
    DISTURBED_RECOPIED, /* it was rewritten, and then copied again without a change */
    DISTURBED_TORN,     /* it changed again, so the copy may mix two states */
    DISTURBED_UNLINKED, /* it changed between two of its names, which are now separate files */
    DISTURBED_DAMAGED,  /* the volume's old copy was unreadable, and is written afresh */
};

struct import_watch {
    /* Is told of each such file, after which the work goes on. */
    void (*on_disturbance)(void *context, enum disturbance what, const char *path);
    void *context;
    /* If `limited`, more deletions than this, as preview.h counts them, are -ECANCELED. */
    bool limited;
    uint64_t deletions_max;
    uint64_t deleted; /* so far, in all calls; counted only under a limit */
};

struct import_options {
    const struct geometry *geometry; /* the volume's */
    const struct progress *progress;
    const char *task;
    uint64_t bytes;             /* of data in the source, or 0 if unknown */
    struct import_watch *watch; /* may be NULL */
    /* Whether import_tree first walks the source to find the hard-linked files that it can change
     * in place. Any others it replaces. */
    bool keeps_links;
};

/* On the way the volume holds some of both its old contents and the new, so it can fill even though
 * the source would fit. The root directory's own attributes change last. */
int import_tree(struct file_tree *source, struct volume *volume,
                const struct import_options *options, struct cause *cause);

/* Makes room for import_tree, and adds nothing: deletes the names that it would, and cuts each file
 * short where it starts to differ. */
int import_trim(struct file_tree *source, struct volume *volume,
                const struct import_options *options, struct cause *cause);

/* Commits. Call it also after a failure: a change that follows a failed commit says only -EROFS,
 * and this returns what really went wrong, and replaces the cause. */
int import_finish(struct volume *volume, struct cause *cause);

#endif
