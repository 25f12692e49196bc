/* The steps of reading and writing a regular file, for calls that take many. */
#ifndef FS_VOLUME_CALLS_FILE_H
#define FS_VOLUME_CALLS_FILE_H

#include "fs/volume/commit/admission.h"
#include "fs/volume/core/call.h"

/* A write is cut into slices of this size, each of which a crash keeps or loses whole. */
#define SLICE_BYTES ((size_t)1 << 20)

/* Fails unless the inode is a regular file that still has its data, and could have this range. */
int file_check(const struct inode *inode, uint64_t offset, uint64_t size);
/* How much of a range lies within the file. */
size_t file_bytes_within(const struct inode *inode, uint64_t offset, size_t size);

/* After admission_begin: admits a change to a file's data. The inode is dirty from then on, as even
 * a change that fails may have taken over stored objects. */
int file_admit_change(struct volume *volume, struct inode *inode, struct change change);
/* The same for a write to a range, which adds up to `pages` pages. */
int file_admit(struct volume *volume, struct inode *inode, uint64_t offset, uint64_t size,
               uint64_t pages);

/* Between attempts: these are volume_read and volume_write, for a call that has begun. */
ssize_t file_read(struct call *call, struct inode *inode, uint8_t *data, size_t size,
                  uint64_t offset);
ssize_t file_write(struct call *call, struct inode *inode, const uint8_t *data, size_t size,
                   uint64_t offset, bool mapped);

#endif
