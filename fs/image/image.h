/*
 * An image: a file or block device, locked against other processes, with its headers read and,
 * once unlocked, its keys. Opening and unlocking write nothing.
 */
#ifndef FS_IMAGE_IMAGE_H
#define FS_IMAGE_IMAGE_H

#include "fs/device/device.h"
#include "fs/format/medium.h"
#include "fs/image/copies.h"
#include "fs/image/device_stack.h"
#include "fs/util/cleanup.h"

enum image_access { IMAGE_READ, IMAGE_WRITE };

struct image {
    struct medium medium; /* its keys are NULL until the image is unlocked */
    struct header header; /* the copy that fits the file, and then the one that unlocked */
    uint8_t *master;      /* CRYPTO_KEY_SIZE bytes of locked memory, or NULL until unlocked */
    uint8_t opener[CRYPTO_WRAPPED_SIZE]; /* as header_unlock gives it */
    int fd;                              /* holds the lock; -1 for an image on a bare device */
    uint64_t start;                      /* the bytes of the file that come before the image */

    struct device_stack stack;
    uint8_t *copies;  /* the two header pages, as they are stored */
    char *unfinished; /* the path of a new file that has no header yet */
};

/* Readers share an image and a writer has it alone; otherwise -EBUSY. A mount that is ending is
 * waited for. Either header copy is enough. Fails as header_decode does, with -ERR_TRUNCATED for a
 * file that is too short, and for a writer as image_check_end does, or with -EROFS for a final
 * image. A writer's device is that of lease.h. */
int image_open(const char *path, enum image_access access, struct image **image,
               struct cause *cause);
/* The same, to read an image that starts this many bytes into the file, such as a whole disk. */
int image_open_at(const char *path, uint64_t start, struct image **image, struct cause *cause);
/* The same, with no lock, on a device that may go on past its image. Owns `device` from here on,
 * even if this fails. */
int image_open_device(struct device *device, struct image **image, struct cause *cause);

/* Opens and locks what may have no header. Reads nothing. A writer's `start` is 0. */
int image_open_bare(const char *path, uint64_t start, enum image_access access,
                    struct image **image, struct cause *cause);

/* The bytes that a regular file has after the end of its image. */
uint64_t image_excess_bytes(const struct image *image);
/* -ERR_DAMAGED if there are any, with a cause that says how to cut them off. */
int image_check_end(const struct image *image, struct cause *cause);

/* Makes an unlocked image of the header's size and key, private to the user, with undefined pages
 * and no header: fill image->medium, then call image_write_header. If it is closed before that, a
 * file that this call made is removed. An existing file, or a block device that is not blank, is
 * -EEXIST without `overwrite`. */
int image_create(const char *path, const struct header *header,
                 const uint8_t master[CRYPTO_KEY_SIZE], bool overwrite,
                 const struct progress *progress, struct image **image, struct cause *cause);

/* -EEXIST if anything but a block device has this path: the first check of image_create. */
int image_check_absent(const char *path, struct cause *cause);

/* -EEXIST unless the first and the last MiB of an open device are zero: the second check. */
int image_check_blank(const struct image *image, struct cause *cause);

/* Whether the device goes on past the image, and that rest is not blank by the same test. It may be
 * the end of an older image whose headers are lost, which cannot be told from a user's own data. */
bool image_precedes_data(const struct image *image);

/* An image with nothing open, for host_open to start on. NULL without memory. */
struct image *image_new(void);

/* Wipes the keys and lets go of the lock. Accepts NULL. */
void image_close(struct image *image);
DEFINE_CLEANUP(struct image, image_close)
#define AUTO_IMAGE CLEANUP(image_close_at)

#endif
