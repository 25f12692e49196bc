/*
 * The file or block device that is to become a replica, and the three ways in which it does.
 *
 *     It holds an image, and the new one fits in its place    an update (update.h)
 *     It is a file that is missing, or of another length      a replacement (replacement.h)
 *     It holds no whole image, so there is nothing to keep    pages are written as they come
 */
#ifndef FS_REPLICA_TARGET_H
#define FS_REPLICA_TARGET_H

#include "fs/image/image.h"
#include "fs/replica/message.h"
#include "fs/replica/update.h"
#include "fs/transfer/replace/replacement.h"

/* Where the update of a block device goes by default. It outlasts a restart. */
#define STAGE_DEFAULT "/var/tmp"

struct target_options {
    const char *path;
    bool force;                      /* it may hold anything */
    bool dry_run;                    /* nothing is to be written, or cleared away */
    const char *stage;               /* a directory for the update, or NULL */
    const struct progress *progress; /* of target_open */
    void (*warn)(void *context, const char *text);
    void *context;
};

enum target_way { BY_UPDATE, BY_REPLACEMENT, BY_OVERWRITING };

struct target {
    struct target_options options;
    struct replacement replacement; /* has the real path */
    struct image *image;            /* locked, with no key; NULL if there is no such file */
    bool resumed;                   /* target_open completed an interrupted update */
    bool marked;                    /* it is partly written, and nothing here can complete it */
    int doubt;                      /* how marker_find failed, or 0 */
    struct marker marker;

    /* From target_begin on. */
    struct handshake handshake;
    struct side_status status; /* as it was found */
    enum target_way way;
    unsigned ends_differing;      /* how many of the first and the last page */
    struct staged_update *update; /* NULL until there is something to change */
    struct image *spare;          /* the replacement */
    bool watched;                 /* it holds an image that the one who asks does not watch */
    uint8_t fingerprint[CRYPTO_HASH_SIZE]; /* of that image */
};

/* Takes the target for this process alone, and completes or clears away what an interrupted run
 * left. The target is to be closed whatever the result. */
int target_open(struct target *target, const struct target_options *options, struct cause *cause);
/* -ERR_HALF_COPIED, with the cause, if an open target is still partly written, or may be. */
int target_check_whole(const struct target *target, struct cause *cause);

/* Returns an enum comparison. -EEXIST if it holds something other than this volume, without
 * `force`; -ERR_DAMAGED if a sound header of this volume would give way to a damaged one. */
int target_begin(struct target *target, const struct handshake *handshake, struct cause *cause);
/* Takes an extent list with its contents, as message.h encodes it. It may not have the first or the
 * last page. Overwrites `data`. */
int target_write(struct target *target, uint8_t *data, size_t size, struct cause *cause);
/* Makes the target the new image, durably, and leaves nothing of the old. -EBUSY, with nothing
 * changed, if another writer has been at an image that is not compared by its tables. */
int target_commit(struct target *target, const struct progress *progress, struct cause *cause);

/* Before target_commit, this leaves any image that the target held as it was. */
void target_close(struct target *target);

/* Whether the file or block device at `path` is partly written. Takes no lock. */
bool target_is_marked(const char *path);

#endif
