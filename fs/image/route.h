/*
 * The route from an image's name down to where its bytes are kept. A partition lies in a disk, and
 * a loop device in a file or another device, to any depth. Another process may come in at any of
 * these layers, so each is locked.
 */
#ifndef FS_IMAGE_ROUTE_H
#define FS_IMAGE_ROUTE_H

#include "fs/util/report.h"

#include <stdbool.h>
#include <stddef.h>

enum { ROUTE_LAYERS_MAX = 16 };

struct route_layer {
    int fd;
    uint64_t start; /* of the image, in bytes */
};

/* All zero is a route with no layers, on which every call succeeds. */
struct route {
    struct route_layer layers[ROUTE_LAYERS_MAX]; /* from the top */
    unsigned count;
    /* Whether locks may miss another writer: the last layer is a disk, or a file on a network or
     * FUSE filesystem, or a layer could not be opened. */
    bool exposed;

    /* For a writer whose last layer is a file: where that was. */
    char *name; /* or NULL */
    int directory;
};

/* Locks all that lies under `fd`, whose own flock the caller holds; the image is `start` bytes into
 * it. -EBUSY if a lock is refused. The route is to be closed whatever the result. */
int route_open(struct route *route, int fd, uint64_t start, bool writing, struct cause *cause);
void route_close(struct route *route);

/* -EIDRM if the file was deleted, and -ENOTUNIQ if another took its place. It may be renamed. */
int route_check_name(const struct route *route);

/* Has this machine forget what it has cached of some of the image's bytes. */
void route_drop_cache(const struct route *route, uint64_t offset, uint64_t bytes);

#endif
