/* Works out how the link tree changes when directories move, in one pass over it. Needs no lock. */
#ifndef FS_VOLUME_REKEY_NEW_KEYS_H
#define FS_VOLUME_REKEY_NEW_KEYS_H

#include "fs/volume/inodes/numbers.h"
#include "fs/volume/rekey/spill.h"

/* A directory's path, and the place that it is to have. All zero is no move. */
struct directory_move {
    struct path_id id;
    struct path_id new_parent;
    char new_name[NAME_BYTES_MAX + 1];
};

/* An exchange has two. */
enum { MOVES_MAX = 2 };

/* Reads the tree of the spill's edit. Notes each change in the spill, and lists the files whose
 * leader changes. */
int new_keys_find(const struct directory_move moves[MOVES_MAX], struct spill *spill,
                  leader_changes *leaders);

#endif
