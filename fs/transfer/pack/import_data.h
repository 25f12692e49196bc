/* Makes the bytes and attributes of a volume's file those of a file tree's open file. */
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

/* Tells the watch what became of the open file. */
void import_tell(const struct data_import *import, enum disturbance what);

/* Yields, held, a new file of this type, mode and owner. A regular one is empty. */
int import_create(struct volume *volume, struct inode *directory, const char *name,
                  const struct tree_file *file, struct inode **inode);

/* Writes only the chunks that differ. A source that is rewritten meanwhile is copied once more, and
 * one that only grows is copied as it was when it was opened. */
int import_data(struct data_import *import, struct inode *inode);
int import_attributes(struct data_import *import, struct inode *inode);

/* Cuts the volume's file, which `target` has open, to a length up to which it holds no other data
 * than the source does. */
int import_data_trim(struct data_import *import, struct file_tree *target, struct inode *inode);

#endif
