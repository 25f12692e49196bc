/* The kernel adapter: serves a volume through libfuse's low-level interface. */
#ifndef FS_FUSE_SERVER_H
#define FS_FUSE_SERVER_H

#include "fs/volume/volume.h"

struct server_options {
    const char *mountpoint; /* absolute */
    const char *source;     /* the image's absolute path, for the mount table */
    const char *kernel;     /* options for the kernel, such as "ro,allow_other"; may be NULL */
    bool no_xattrs;
    unsigned idle_seconds; /* unmounts when unused for this long; 0 for never */
    /* Called once, when the mount has begun to serve. */
    void (*on_ready)(void *context);
    /* If set, is called as soon as the mount is known to be ending: from any thread, maybe twice.
     */
    void (*on_stop)(void *context);
    void *context;
};

/* Mounts, with the type fuse.rbstfs, and serves until unmounted or until SIGTERM, SIGINT or
 * SIGHUP. On return the mount is gone and those signals are left blocked, so that they cannot
 * interrupt the caller while it closes the volume. */
int server_run(struct volume *volume, const struct server_options *options, struct cause *cause);

#endif
