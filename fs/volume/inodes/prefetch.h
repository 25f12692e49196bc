/* Guesses at what will be read next. Chunks lie scattered, so the host cannot read ahead for us. */
#ifndef FS_VOLUME_INODES_PREFETCH_H
#define FS_VOLUME_INODES_PREFETCH_H

#include "fs/volume/inodes/inode.h"

enum { READ_STREAMS = 16 };

/* A reader that is going through a file in order. */
struct read_stream {
    uint64_t number; /* of the inode */
    uint64_t start;
    uint64_t offset; /* where the next read would start */
    uint64_t ahead;  /* the first chunk that has not been asked for */
};

/* A directory whose blocks are being read ahead, in waves. */
struct tree_prefetch {
    struct rbst_tree tree;
    ref_vector blocks; /* each before those below it */
    size_t opened;     /* blocks whose sections are in that list */
    size_t asked;
};

struct prefetch {
    struct read_stream streams[READ_STREAMS];
    unsigned next_stream;
    struct tree_prefetch tree;
};

void prefetch_free(struct volume *volume);

/* Called, with the volume's lock, before a range of a file is read. */
void prefetch_read(struct volume *volume, const struct inode *inode, uint64_t offset, size_t size);
/* The same, before an entry is read from a directory's stored tree. */
void prefetch_entry(struct volume *volume, struct directory *directory);

#endif
