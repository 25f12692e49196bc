/* Opens a tar, compressed tar or zip for libarchive, from a file or a pipe, by its first bytes. */
#ifndef FS_TRANSFER_ARCHIVE_INPUT_H
#define FS_TRANSFER_ARCHIVE_INPUT_H

#include "fs/transfer/archive/archive.h"

#include <archive.h>

struct archive_input;

/* Until it is closed, the calling thread has the locale that the archive's names need. */
int input_open(const struct archive_source *source, struct archive_input **input,
               struct cause *cause);
void input_close(struct archive_input *input);
DEFINE_CLEANUP(struct archive_input, input_close)

struct archive *input_archive(const struct archive_input *input);
bool input_is_zip(const struct archive_input *input);

/* Returns 1 with the next member, or 0 at the end of an archive that is whole. */
int input_next(struct archive_input *input, struct archive_entry **entry, struct cause *cause);
/* Sets a cause from libarchive's last failure, and returns -EINVAL. */
int input_blame(const struct archive_input *input, struct cause *cause);

#endif
