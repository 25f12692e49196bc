/* Archives as a source of files and as a destination. No plain text is written to the host. */
#ifndef FS_TRANSFER_ARCHIVE_ARCHIVE_H
#define FS_TRANSFER_ARCHIVE_ARCHIVE_H

#include "fs/transfer/transfer.h"
#include "fs/transfer/tree/file_tree.h"

/* What the user should know of an archive that has been read. */
struct archive_notes {
    bool has_members;
    struct cause warning; /* of bytes that are left out, or members that may be missing */
};

struct archive_source {
    int fd;
    const char *label;               /* stands for the archive in paths */
    const char *charset;             /* of names that the archive does not mark; may be NULL */
    const struct geometry *geometry; /* of the volume that it is meant for */
    const char *scratch;             /* a directory with room for its data, which is borrowed */
    struct selection *selection;     /* borrowed; may be NULL */
    const struct progress *progress;
    struct archive_notes *notes; /* to be filled in; starts out zero */
};

/*
 * Reads a whole archive, and yields its members as a file tree. Their data waits in a spool; their
 * names, and about 100 bytes for each chunk, are held in memory.
 *
 * -EINVAL for an archive that is cut short, damaged or has a member that cannot be stored; -EILSEQ
 * for a name in an unknown character set; -ERR_OVERFULL once it has more than the image could hold.
 */
int file_tree_from_archive(const struct archive_source *source, struct file_tree **tree,
                           struct cause *cause);

/* Writes the volume's contents to `fd` as a pax archive, whose bytes follow from those contents.
 * It is compressed as the suffix of options->destination says; see compress.h.
 * After a failure the archive lacks its end, so it does not pass for whole. */
int transfer_to_archive(struct volume *volume, int fd, const struct unpack_options *options,
                        struct cause *cause);

#endif
