/* A zip's bytes, which are not read in order: in its own file, or else copied to a spool. */
#ifndef FS_TRANSFER_ARCHIVE_ZIP_FILE_H
#define FS_TRANSFER_ARCHIVE_ZIP_FILE_H

#include "fs/transfer/archive/reader.h"
#include "fs/transfer/archive/spool.h"

struct zip_file {
    uint64_t size;
    struct cause *cause;
    int fd;
    int64_t start; /* in that file */
    struct spooled_stream copy;
};

/* `file` starts out zero, and must be closed whatever the result. -ERR_OVERFULL if the input has to
 * be copied and has more than `size_max` bytes, or more than the image has room for. */
int zip_file_open(struct zip_file *file, const struct archive_input *input, uint64_t size_max);
void zip_file_close(struct zip_file *file);

/* Reads exactly `size` bytes, or refuses the zip as damaged. */
int zip_file_read(const struct zip_file *file, void *data, size_t size, uint64_t offset);
/* Sets the cause, and returns -EINVAL. */
int zip_file_damaged(const struct zip_file *file, const char *what);

#endif
