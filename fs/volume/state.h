/*
 * The inside of an open volume: the last snapshot, in the store, and the pending changes, in
 * memory.
 *
 * Whatever holds a ref in memory owns one count of that object, and gives it up when it changes.
 * The store's open batch is therefore consistent with the pending changes, not with the last root,
 * and is set aside only together with a snapshot.
 *
 * Each module has one member below, which it alone changes. One lock guards them all; call.h says
 * how a call waits without it.
 */
#ifndef FS_VOLUME_STATE_H
#define FS_VOLUME_STATE_H

#include "fs/util/thread.h"
#include "fs/volume/call.h"
#include "fs/volume/commit/commit.h"
#include "fs/volume/commit/release.h"
#include "fs/volume/commit/room.h"
#include "fs/volume/data/chunk.h"
#include "fs/volume/data/patch.h"
#include "fs/volume/data/prefetch.h"
#include "fs/volume/data/reservation.h"
#include "fs/volume/inode.h"
#include "fs/volume/names/links.h"
#include "fs/volume/names/tree.h"
#include "fs/volume/numbers.h"

struct volume {
    /* These do not change once the volume is open. */
    struct geometry geometry;
    struct keys *keys;
    struct store *store;
    struct cache *cache;
    struct volume_options options;
    struct timespec opened; /* stands for every time that is not stored */

    struct calls calls;
    struct inodes inodes;
    struct numbers numbers;
    struct dentries dentries;
    struct trees trees;
    struct links links;
    struct branches branches;
    struct chunks chunks;
    struct patches patches;
    struct reservations reservations;
    struct prefetch prefetch;
    struct backlogs backlogs;
    struct room room;
    struct releases releases;
    struct commits commits;
};

#endif
