/*
 * The inside of an open volume: the last snapshot, in the store, under an overlay in memory.
 *
 * Whatever holds a ref in memory owns one count of that object, and gives it up when it changes.
 * The store's open batch is therefore consistent with the overlay, not with the last root, and is
 * frozen only together with a snapshot.
 *
 * One lock guards everything here. Only commit.h's functions let go of it in mid-call.
 */
#ifndef FS_VOLUME_STATE_H
#define FS_VOLUME_STATE_H

#include "fs/format/record.h"
#include "fs/util/hash.h"
#include "fs/util/list.h"
#include "fs/util/thread.h"
#include "fs/volume/data/cache.h"
#include "fs/volume/volume.h"

enum { READ_STREAMS = 4 };

/* The changes that wait for one tree, and the blocks that they are expected to write. */
struct backlog {
    uint64_t changes;
    uint64_t blocks;
    uint64_t pages;
};

/* A reader that is going through a file in order. */
struct stream {
    uint64_t number; /* of the inode */
    uint64_t start;
    uint64_t offset; /* where the next read would start */
    uint64_t ahead;  /* the first chunk that has not been asked for */
};

/* A directory whose blocks are being read ahead, in waves. */
struct warming {
    struct rbst_tree tree;
    struct buffer blocks; /* struct ref, each before those below it */
    size_t opened;        /* blocks whose sections are in that list */
    size_t asked;
};

/* A name that a stored tree is known to lack. */
struct absence {
    struct rbst_tree tree;
    size_t length;
    uint8_t name[NAME_BYTES_MAX];
};

struct volume {
    struct geometry geometry;
    struct keys *keys;
    struct store *store;
    struct cache *cache;
    struct volume_options options;
    struct rbst directories; /* how to reach a directory's tree */
    struct rbst link_tree;
    struct timespec opened; /* stands for every time that is not stored */
    pthread_mutex_t lock;

    /* tree.c */
    struct known_priority *priorities; /* of recent keys, each at its hash */
    size_t priority_count;

    /* inode.c */
    struct inode *root;
    struct hash_table dentries; /* by directory and name */
    struct buffer loaded;       /* struct inode *: held only until the current call ends */
    struct inode *orphans;
    uint64_t names;
    uint32_t generations;
    struct absence absence; /* the last failed lookup, which a create is likely to follow */

    /* numbers.c */
    struct hash_table moved; /* numbers whose files have left the names that gave them */
    struct hash_table memos;
    uint64_t spare_numbers;

    /* links.c */
    struct rbst_tree links;
    struct hash_table sets; /* by stored leader */
    struct link_set *dirty_sets;
    struct buffer link_changes;
    struct buffer link_values;
    struct backlog link_backlog;
    uint64_t path_epoch; /* changes whenever a directory moves */

    /* chunk.c */
    struct list unsealed; /* least recently written first */
    size_t unsealed_bytes;
    pthread_cond_t sealer_wake;

    /* prefetch.c */
    struct stream streams[READ_STREAMS];
    unsigned next_stream;
    struct warming warming;

    /* room.c: what the overlay will add to the store */
    uint64_t promised_pages; /* for chunks and indexes */
    size_t branch_bytes;     /* the memory of those indexes */
    uint64_t admitted;       /* calls since the last snapshot */
    struct backlog backlogs; /* the sum of them all */

    /* commit.c */
    struct ref root_ref;
    struct buffer garbage; /* struct ref: to be released with all that they reach */
    bool leaked;           /* some release was lost, and only a sweep will find it */
    bool dirty;
    bool unrested;
    bool committing;
    bool hurry; /* the overlay is large enough to commit now */
    bool stopping;
    unsigned pauses;
    struct volume_waiter waiter;
    int failure;
    uint64_t first_change; /* clock_now values */
    uint64_t last_change;
    pthread_cond_t committed; /* signalled as a commit begins, ends or fails */
    pthread_cond_t committer_wake;
    pthread_t threads[2];
    size_t thread_count;
};

struct volume *volume_enter(struct volume *volume);
/* Lets go of the inodes that the call loaded, and of the lock. */
void volume_leave(struct volume *volume);
DEFINE_CLEANUP(struct volume, volume_leave)

/* Begins every public call. */
#define ENTER(volume)                                                                              \
    CLEANUP(volume_leave_at) __attribute__((unused)) struct volume *entered_ = volume_enter(volume)

#endif
