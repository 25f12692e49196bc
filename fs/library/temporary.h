/*
 * A regular file that has no name while it is written, as with O_TMPFILE. So neither a failure nor
 * a crash leaves a part of it in the volume. volume_link or volume_link_over gives it its name.
 */
#ifndef FS_LIBRARY_TEMPORARY_H
#define FS_LIBRARY_TEMPORARY_H

#include "fs/volume/volume.h"

/* All zero is none. */
struct temporary {
    struct volume *volume;
    struct inode *inode;
    uint64_t size; /* of what has been appended */
};

/* It has just this mode and owner, whatever the directory that it goes to would give it. */
int temporary_create(struct volume *volume, const struct stat *attributes,
                     struct temporary *temporary);
/* Lets go of the file. If it has no name yet, the next commit erases it. */
void temporary_close(struct temporary *temporary);
#define AUTO_TEMPORARY CLEANUP(temporary_close)

int temporary_append(struct temporary *temporary, const void *data, size_t size);

/* Fills in up to `size` bytes, and returns how many, 0 at the end, or a negative error. */
typedef ssize_t byte_source(void *context, void *data, size_t size);
/* Appends all that a source has. */
int temporary_append_from(struct temporary *temporary, byte_source *source, void *context);

#endif
