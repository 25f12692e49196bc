/* The way out for an archive's bytes, through the compression that its name promises. */
#ifndef FS_TRANSFER_ARCHIVE_COMPRESS_H
#define FS_TRANSFER_ARCHIVE_COMPRESS_H

#include "fs/util/cleanup.h"
#include "fs/util/report.h"

struct compressor;

/* What a name's suffix promises that no tar keeps, such as "a zip"; or else NULL. */
const char *compressor_refusal(const char *name);

/* Borrows all three. A failure of any call sets the cause. */
int compressor_new(int fd, const char *name, struct cause *cause, struct compressor **compressor);
/* Writes nothing more, so that output that has not been finished lacks its end. */
void compressor_free(struct compressor *compressor);
DEFINE_CLEANUP(struct compressor, compressor_free)

int compressor_write(struct compressor *compressor, const void *data, size_t size);
int compressor_finish(struct compressor *compressor);

#endif
