/*
 * What the readers of tar and zip have in common: each yields items, in the archive's order.
 *
 * A call fails, with -EINVAL and the cause of its stream, if the archive cannot be read further.
 * What is wrong with only one member is that item's flaw, so that the user can exclude it.
 */
#ifndef FS_TRANSFER_ARCHIVE_READER_H
#define FS_TRANSFER_ARCHIVE_READER_H

#include "fs/transfer/archive/archive.h"
#include "fs/transfer/archive/charset.h"
#include "fs/transfer/archive/stream.h"

/* One member, as its headers describe it. The numbers may be beyond what a volume stores. */
struct archive_item {
    struct buffer path;   /* a string */
    struct buffer target; /* a string: of a symlink, or the path that a hard link names */
    struct buffer xattrs; /* as in xattrs.h */
    bool is_hard_link;
    mode_t mode;
    int64_t uid;
    int64_t gid;
    int64_t major;
    int64_t minor;
    int64_t size; /* of a regular file, or of the data that a hard link brings for its file */
    struct timespec time;
    bool has_time;
    int flaw; /* 0, or the error that keeps it from being stored; `target` may then be unset */
    struct cause flaw_cause;
};

struct archive_reader {
    /* Returns 1 with the next item, or 0 at the end of an archive that is whole. */
    int (*next)(struct archive_reader *reader, struct archive_item *item);
    /* Lends the next piece of that item's data, and returns its size, or 0 at the end. Pieces come
     * in order, with gaps for holes. They need not be read. */
    ssize_t (*read)(struct archive_reader *reader, const uint8_t **data, uint64_t *offset);
    void (*close)(struct archive_reader *reader);
    bool is_zip;
};

/* What a reader borrows. */
struct archive_input {
    const struct archive_source *source;
    struct stream *stream;
    struct charset charset;
};

int tar_reader_new(const struct archive_input *input, struct archive_reader **reader);
/* A zip is known by its end, so this takes whatever is not a tar, and says what else it is. */
int zip_reader_new(const struct archive_input *input, struct archive_reader **reader);

#define NO_ARCHIVE_TEXT "it is not a tar, a compressed tar or a zip, or is cut short"

#endif
