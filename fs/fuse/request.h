/*
 * What the request handlers share. Each handler makes exactly one reply.
 *
 * The kernel's id for an inode is its address, and each entry in a reply passes on one hold, which
 * FORGET gives back. Only this mount changes the volume, so the kernel may cache all that it likes.
 */
#ifndef FS_FUSE_REQUEST_H
#define FS_FUSE_REQUEST_H

#define FUSE_USE_VERSION 312

#include "fs/fuse/server.h"
#include "fs/util/bytes.h"
#include "fs/util/list.h"

#include <fuse_lowlevel.h>

#define CACHE_SECONDS 1e9

/* Used only by the thread that serves requests. */
struct server {
    struct volume *volume;
    const struct server_options *options;
    struct buffer reply;    /* scratch */
    struct list listings;   /* of the open directories */
    struct buffer rests;    /* fuse_req_t: syncs of the root that wait for earlier releases */
    uint64_t rest_patience; /* requests that may still be served before them */
    uint64_t open_files;
    bool initialised;
    bool bulk; /* the last request moved much data, so other threads want the processors */
};

static inline struct server *server_of(fuse_req_t request)
{
    return fuse_req_userdata(request);
}

static inline struct volume *volume_of(fuse_req_t request)
{
    return server_of(request)->volume;
}

static inline struct inode *inode_of(fuse_req_t request, fuse_ino_t id)
{
    return id == FUSE_ROOT_ID ? volume_root(volume_of(request)) : (struct inode *)(uintptr_t)id;
}

/* Replies with success or with a negative errno. */
void reply_status(fuse_req_t request, int64_t result);
/* Room for a reply, valid until the next request; or NULL, after replying with ENOMEM. */
void *reply_space(fuse_req_t request, size_t size);
struct fuse_entry_param entry_of(struct inode *inode, const struct stat *stat);

/* Counts an open of a file, for a reply that is about to be sent. */
int file_open(fuse_req_t request, struct inode *inode, struct fuse_file_info *file);
void file_close(struct server *server, struct inode *inode);

/* Answers the syncs in server->rests, if there are any. */
void rests_answer(struct server *server);
/* Frees the listings that the kernel never released. */
void listings_free(struct server *server);

/* Each fills in its part of the table. */
void names_register(struct fuse_lowlevel_ops *table);
void attributes_register(struct fuse_lowlevel_ops *table, bool xattrs);
void files_register(struct fuse_lowlevel_ops *table);
void listings_register(struct fuse_lowlevel_ops *table);

#endif
