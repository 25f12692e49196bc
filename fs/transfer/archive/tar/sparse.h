/* Where a member's data lies in its file: the four ways in which GNU tar maps a sparse one. */
#ifndef FS_TRANSFER_ARCHIVE_TAR_SPARSE_H
#define FS_TRANSFER_ARCHIVE_TAR_SPARSE_H

#include "fs/transfer/archive/stream.h"
#include "fs/transfer/archive/tar/header.h"
#include "fs/transfer/archive/tar/pax.h"
#include "fs/transfer/tree/file_tree.h"
#include "fs/util/vector.h"

struct sparse_map {
    VECTOR(struct data_run) runs; /* in order, and none empty */
    int64_t file_size;
    int64_t data_size; /* of all runs */
};

/*
 * Reads the map of a regular file, whose header `block` has just been taken from the stream and
 * gives `stored` bytes. Exactly map->data_size of them then remain, before their padding. A file
 * that is not sparse has one run.
 */
int sparse_map_read(struct sparse_map *map, struct stream *stream, const uint8_t block[TAR_BLOCK],
                    const struct pax *pax, int64_t stored);

/* Lists the runs of a tree's open file. */
int sparse_map_of_file(struct sparse_map *map, struct file_tree *tree);
/* Appends the pax records of version 1.0, and the blocks that come before the data. */
void sparse_map_write(const struct sparse_map *map, const char *path, struct buffer *records,
                      struct buffer *blocks);

#endif
