/*
 * What the request handlers share. Each makes exactly one reply, and others may run meanwhile.
 *
 * The kernel's id for an inode is its address, and each entry in a reply passes on one hold, which
 * FORGET gives back. Only this mount changes the volume, so the kernel may cache all that it likes.
 */
#ifndef FS_FUSE_REQUEST_H
#define FS_FUSE_REQUEST_H

#define FUSE_USE_VERSION 312

#include "fs/fuse/group_commit.h"
#include "fs/fuse/positions.h"
#include "fs/fuse/server.h"
#include "fs/util/bytes.h"
#include "fs/util/hash.h"
#include "fs/util/thread.h"

#include <fuse_lowlevel.h>
#include <stdatomic.h>

struct server {
    struct volume *volume;
    const struct server_options *options;
    struct fuse_session *session;
    struct workers *workers;
    double cache_seconds;      /* for which the kernel may keep names and attributes */
    uint32_t first_generation; /* differs between mounts, so that no file handle outlives one */
    atomic_bool has_replied;   /* for negotiation.c */
    atomic_size_t open_files;
    atomic_uint stale_ranges; /* see refusal.h */
    struct positions positions;
    struct group_commit syncs;

    pthread_mutex_t lock;       /* of the rest; may be taken under the volume's */
    struct hash_table mappable; /* see mappings.h */
    struct hash_table short_numbers;
};

/* What is kept of an open's flags, in `fh`, since most later requests do not carry them. */
enum { OPEN_MAPPABLE = 1 << 0, OPEN_SYNC = 1 << 1 };

static inline struct server *server_of(fuse_req_t request)
{
    return fuse_req_userdata(request);
}

static inline struct volume *volume_of(fuse_req_t request)
{
    return server_of(request)->volume;
}

static inline struct inode *inode_by_id(struct volume *volume, fuse_ino_t id)
{
    return id == FUSE_ROOT_ID ? volume_root(volume) : (struct inode *)(uintptr_t)id;
}

static inline struct inode *inode_of(fuse_req_t request, fuse_ino_t id)
{
    return inode_by_id(volume_of(request), id);
}

/* Replies with success or with a negative errno. */
void reply_status(fuse_req_t request, int64_t result);
/* Room for this request's reply; or NULL, after replying with ENOMEM. */
void *reply_space(fuse_req_t request, size_t size);
/* Passes on the result of a change, after making it durable if it succeeded and that is wanted. */
int64_t sync_if(fuse_req_t request, bool wanted, int64_t result);
/* An inode as the kernel is to see it, and for how long. `inode` may be NULL, for a mere name.
 * Makes no call that takes the volume's lock. */
struct fuse_entry_param entry_of(struct server *server, struct inode *inode,
                                 const struct stat *stat);
/* An inode's attributes as the kernel sees them. */
struct stat shown_stat(fuse_req_t request, struct inode *inode);

/* Counts an open of a file, for a reply that is about to be sent. */
int file_open(fuse_req_t request, struct inode *inode, struct fuse_file_info *file);
void file_close(struct server *server, struct inode *inode, const struct fuse_file_info *file);
/* Whether a change through `file`, which may be NULL, must be durable when it returns. */
bool file_is_synchronous(fuse_req_t request, const struct fuse_file_info *file);

/* Each fills in its part of the table. */
void names_register(struct fuse_lowlevel_ops *table);
void attributes_register(struct fuse_lowlevel_ops *table, bool xattrs);
void files_register(struct fuse_lowlevel_ops *table);
void listings_register(struct fuse_lowlevel_ops *table);

#endif
