/* Nameless files on the host. Their pages outlast them, so all that goes there is encrypted. */
#ifndef FS_TRANSFER_REPLACE_SCRATCH_H
#define FS_TRANSFER_REPLACE_SCRATCH_H

#include "fs/device/device.h"

/* Returns the descriptor of a new, empty file in a directory. */
int scratch_open(const char *directory);
/* Read and write exactly `size` bytes, and fail as a device does. */
int scratch_read(int fd, uint8_t *data, size_t size, uint64_t offset);
int scratch_write(int fd, const uint8_t *data, size_t size, uint64_t offset);

/* A device on such a file, which encrypts under a key that nothing records. Nothing on it is
 * durable, and it takes 4 bytes of memory a page. */
int scratch_device(const char *directory, uint64_t pages, struct device **device);

#endif
