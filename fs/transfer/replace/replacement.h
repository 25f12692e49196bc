/*
 * Putting a new image file in the place of an old one, or of none.
 *
 * The new file is built beside its real path, under REBUILD_SUFFIX, and changes places with what
 * was there only when it is whole. So at any moment the path holds one whole image, and whatever
 * has the suffix can be wiped.
 */
#ifndef FS_TRANSFER_REPLACE_REPLACEMENT_H
#define FS_TRANSFER_REPLACE_REPLACEMENT_H

#include "fs/util/report.h"

#include <limits.h>

#define REBUILD_SUFFIX ".rbstfs-tmp"
#define REPLACEMENT_PATH_BYTES (PATH_MAX + sizeof REBUILD_SUFFIX)

/* The caller sets the first three fields. */
struct replacement {
    const struct progress *progress;
    void (*warn)(void *context, const char *text); /* of what does not stop the work */
    void *context;

    char real[PATH_MAX];
    char spare[REPLACEMENT_PATH_BYTES]; /* where the caller is to build the new file */
};

/* Whether an interrupted run has left a file beside this image, and where. */
bool replacement_find_leftover(const char *path, char spare[REPLACEMENT_PATH_BYTES]);

/* Finds both names, and wipes and removes what an interrupted run left at the spare one. */
int replacement_prepare(struct replacement *replacement, const char *path, struct cause *cause);

/* Gives the real name to the spare file, `new`, or abandons it if that fails. `old` is the file
 * that has that name, open for writing and locked, or -1. It passes on its owner, permissions and
 * attributes, and is wiped unless it has another name. */
int replacement_finish(const struct replacement *replacement, int old, int new,
                       struct cause *cause);

/* Wipes and removes the spare file. */
void replacement_abandon(const struct replacement *replacement, int new);

#endif
