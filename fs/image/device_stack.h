/*
 * The device stack, from an image's name down to where its bytes are kept. A partition lies in a
 * disk, and a loop device in a file or another device, to any depth. Another process may come in at
 * any of these layers, so each is locked.
 */
#ifndef FS_IMAGE_DEVICE_STACK_H
#define FS_IMAGE_DEVICE_STACK_H

#include "fs/util/report.h"

#include <stdbool.h>
#include <stddef.h>

enum { STACK_LAYERS_MAX = 16 };

struct stack_layer {
    int fd;
    uint64_t start; /* of the image, in bytes */
};

/* All zero is a stack with no layers, on which every call succeeds. */
struct device_stack {
    struct stack_layer layers[STACK_LAYERS_MAX]; /* from the top */
    unsigned count;
    /* Whether locks may miss another writer: the last layer is a disk, or a file on a network or
     * FUSE filesystem, or a layer could not be opened. */
    bool exposed;

    /* For a writer whose last layer is a file: where that was. */
    char *name; /* or NULL */
    int directory;
};

/* Locks all that lies under `fd`, whose own flock the caller holds; the image is `start` bytes into
 * it. -EBUSY if a lock is refused. The stack is to be closed whatever the result. */
int device_stack_open(struct device_stack *stack, int fd, uint64_t start, bool writing,
                      struct cause *cause);
void device_stack_close(struct device_stack *stack);

/* -ERR_IMAGE_DELETED if the file was deleted, and -ERR_IMAGE_REPLACED if another took its place. It
 * may be renamed. */
int device_stack_check_name(const struct device_stack *stack);

/* Has this machine forget what it has cached of some of the image's bytes. */
void device_stack_drop_cache(const struct device_stack *stack, uint64_t offset, uint64_t bytes);

#endif
