/* The kernel adapter: serves a volume through libfuse's low-level interface. */
#ifndef FS_FUSE_SERVER_H
#define FS_FUSE_SERVER_H

#include "fs/volume/volume.h"

#define ID_AS_STORED UINT32_MAX

/* A desktop's trash is in the top directory, under this name, alone or with a dash and a user id.
 */
#define TRASH_NAME ".Trash"
bool name_is_trash(const char *name);

/* The reasons for which a server asks to have its mount removed. */
enum unmount_reason {
    UNMOUNT_IDLE,   /* only if nothing uses it; otherwise the server goes on, and asks again */
    UNMOUNT_ENDING, /* whatever uses it, since the server is about to stop */
};

struct server_options {
    const char *mountpoint; /* absolute */
    const char *source;     /* the image's absolute path, for the mount table */
    const char *kernel;     /* options for the kernel, such as "ro,allow_other"; may be NULL */
    size_t memory;          /* for requests in hand and for positions in directories */
    bool no_xattrs;
    bool no_indexers; /* programs such as updatedb may list no directory */
    bool no_trash;    /* no name that a desktop takes for its trash may be made */
    bool no_symfollow;
    bool short_numbers; /* inode numbers have 31 bits */
    /* The daemon, not the kernel, keeps some users out, so it has to be asked about each access. */
    bool checks_callers;
    bool sync_names; /* a change to a directory is durable when it returns */
    bool sync_files; /* and any other change */
    uint32_t uid;    /* shown as every file's, or ID_AS_STORED */
    uint32_t gid;
    unsigned idle_seconds; /* 0 for never */

    /* Called once the mount is in the table, and before it answers. A failure ends it. */
    int (*on_mounted)(void *context);
    /* Called once, from another thread, when the mount has begun to serve. */
    void (*on_ready)(void *context);
    /* Called as soon as the server is known to be stopping. */
    void (*on_stop)(void *context);
    /* Is to remove this mount, and no other. The server itself never unmounts, since by then its
     * path may lead elsewhere. */
    void (*unmount)(void *context, enum unmount_reason reason);
    void *context;
};

/* Mounts, with the type fuse.rbstfs, and serves until unmounted or until SIGTERM, SIGINT or
 * SIGHUP. On return those signals are left blocked, so that they cannot interrupt the caller while
 * it closes the volume. */
int server_run(struct volume *volume, const struct server_options *options, struct cause *cause);

#endif
