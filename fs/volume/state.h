/*
 * The inside of an open volume: the last snapshot, in the store, and the pending changes, in
 * memory.
 *
 * Whatever holds a ref in memory owns one count of that object, and gives it up when it changes.
 * The store's open batch is therefore consistent with the pending changes, not with the last root,
 * and is set aside only together with a snapshot.
 *
 * Each module has one member below. One lock guards them all; core/call.h says how a call waits
 * without it. The folders are floors, and each calls only those below it:
 *
 *   calls/    the calls of volume.h on names, attributes and data
 *   rekey/    a new link tree, for moving a directory with very many hard links
 *   commit/   admitting a change, and turning the pending ones into a snapshot
 *   inodes/   inodes, their names and links, and what their changes will cost
 *   tree/     searching and updating a stored directory
 *   body/     the bytes of one file
 *   core/     the lock and restarts, releases, and the note that something has changed
 *
 * The one call upwards is from core/call.c, which gives back the inodes that an attempt held.
 */
#ifndef FS_VOLUME_STATE_H
#define FS_VOLUME_STATE_H

#include "fs/util/thread.h"
#include "fs/volume/body/chunk.h"
#include "fs/volume/body/partial.h"
#include "fs/volume/commit/admission.h"
#include "fs/volume/commit/commit.h"
#include "fs/volume/core/call.h"
#include "fs/volume/core/pending.h"
#include "fs/volume/core/release.h"
#include "fs/volume/inodes/inode.h"
#include "fs/volume/inodes/links.h"
#include "fs/volume/inodes/numbers.h"
#include "fs/volume/inodes/prefetch.h"
#include "fs/volume/inodes/reservation.h"
#include "fs/volume/tree/tree.h"

struct volume {
    /* These do not change once the volume is open. */
    struct geometry geometry;
    struct keys *keys;
    struct store *store;
    struct cache *cache;
    struct volume_options options;
    struct timespec opened; /* stands for every time that is not stored */

    struct calls calls;
    struct pending pending;
    struct inodes inodes;
    struct numbers numbers;
    struct dentries dentries;
    struct trees trees;
    struct links links;
    struct branches branches;
    struct chunks chunks;
    struct partials partials;
    struct reservations reservations;
    struct prefetch prefetch;
    struct costs costs;
    struct admission admission;
    struct releases releases;
    struct commits commits;
};

#endif
