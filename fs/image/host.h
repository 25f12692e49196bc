/* The file or block device under an image: opening, locking and sizing it. */
#ifndef FS_IMAGE_HOST_H
#define FS_IMAGE_HOST_H

#include "fs/image/image.h"
#include "fs/image/write_policy.h"

/* Sets image->fd and image->stack, locked, and image->medium.device, from image->start on. */
int host_open(struct image *image, const char *path, enum image_access access, struct cause *cause);

/* Makes an empty file, or returns -EEXIST. Sets image->unfinished. */
int host_make(struct image *image, const char *path);

/* Refuses what cannot fit with -ENOSPC, while any old contents are still whole. */
int host_check_room(const struct image *image, uint64_t bytes, struct cause *cause);

/* Gives a file this length, and undefined contents; a block device stays as it is. Replaces
 * image->medium.device. */
int host_resize(struct image *image, uint64_t bytes);

/* That of the filesystem under an open image, or under its loop device. */
enum write_policy host_write_policy(const struct image *image);

/* When a file was last written, in nanoseconds since 1970; 0 if it is no regular file. */
uint64_t file_modified(int fd);
/* The same for the file under an open image, or under its loop device. */
uint64_t host_modified(const struct image *image);

/* Makes the name of a new file durable. */
int host_sync_name(const char *path);

#endif
