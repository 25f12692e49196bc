/* Reads every member of an archive into memory and spools. */
#ifndef FS_TRANSFER_ARCHIVE_LOAD_H
#define FS_TRANSFER_ARCHIVE_LOAD_H

#include "fs/transfer/archive/archive.h"
#include "fs/transfer/archive/members.h"

struct loaded_archive {
    struct members members;
    struct spool *spool;
    /* The data of excluded members, while there is room: a hard link to one may yet come. */
    struct spool *excluded;
};

/* `loaded` starts out zero, and must be freed whatever the result. Fails as
 * file_tree_from_archive does. */
int archive_load(const struct archive_source *source, struct loaded_archive *loaded,
                 struct cause *cause);
void loaded_archive_free(struct loaded_archive *loaded);

#endif
