/* Guesses at what will be read next. Chunks lie scattered, so the host cannot read ahead for us. */
#ifndef FS_VOLUME_DATA_PREFETCH_H
#define FS_VOLUME_DATA_PREFETCH_H

#include "fs/volume/inode.h"

/* Called, with the volume's lock, before a range of a file is read. */
void prefetch_read(struct volume *volume, const struct inode *inode, uint64_t offset, size_t size);
/* The same, before an entry is read from a directory's stored tree. */
void prefetch_entry(struct volume *volume, struct directory *directory);

#endif
