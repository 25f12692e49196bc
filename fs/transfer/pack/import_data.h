/* Makes the bytes of a volume's file those of a file tree's open file. For import.c. */
#ifndef FS_TRANSFER_PACK_IMPORT_DATA_H
#define FS_TRANSFER_PACK_IMPORT_DATA_H

#include "fs/transfer/pack/import.h"

/* A multiple of every chunk size. */
enum { IMPORT_BLOCK_BYTES = 1 << 20 };

struct data_import {
    const struct import_options *options;
    struct file_tree *source;
    struct volume *volume;
    uint64_t bytes_read;
    uint64_t chunks_written;
    bool source_failed; /* the last failure was not the volume's */
    uint8_t wanted[IMPORT_BLOCK_BYTES];
    uint8_t present[IMPORT_BLOCK_BYTES];
};

/* Writes only the chunks that differ. -EAGAIN if the source was rewritten meanwhile, so that the
 * copy may mix two states; source->file.stat is then renewed, for another try. A file that only
 * grew is copied as it was when it was opened. */
int import_data(struct data_import *import, struct inode *inode);

/* Cuts the volume's file, which `target` has open, to a length up to which it holds no other data
 * than the source does. */
int import_data_trim(struct data_import *import, struct file_tree *target, struct inode *inode);

#endif
