/*
 * Decompression, as one stream on top of another. Every checksum is checked, and nothing but zeros
 * may follow the compressed data.
 */
#ifndef FS_TRANSFER_ARCHIVE_DECOMPRESS_H
#define FS_TRANSFER_ARCHIVE_DECOMPRESS_H

#include "fs/transfer/archive/stream.h"

/* If a stream starts as compressed data does, puts a decompressor on top of it and returns 1. */
int decompress_detect(struct stream **stream);

/* Puts a decompressor on top of a stream that holds one member of a zip, from its local header on.
 * The caller checks the size and the CRC. */
int decompress_zip_member(struct stream **stream);

#endif
