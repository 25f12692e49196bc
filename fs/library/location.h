/* From a path in a volume, as fs/format/path.h defines it, to an inode or to a name to change. */
#ifndef FS_LIBRARY_LOCATION_H
#define FS_LIBRARY_LOCATION_H

#include "fs/format/record.h"
#include "fs/volume/volume.h"

/* One hold on an inode. All zero holds nothing. */
struct hold {
    struct volume *volume;
    struct inode *inode;
};

void hold_release(struct hold *hold);
#define AUTO_HOLD CLEANUP(hold_release)

/* volume_lookup, for a hold. */
int hold_name(struct volume *volume, struct inode *directory, const char *name, struct hold *hold);
/* Holds what a path leads to. A last symlink is itself the result. */
int hold_path(struct volume *volume, const char *path, struct hold *hold);
/* The type bits of what is held. */
mode_t hold_type(const struct hold *hold);

/* A name in a directory, which need not have it. */
struct location {
    struct hold directory;
    char name[NAME_BYTES_MAX + 1]; /* "" for the directory itself: the root, "." or ".." */
    mode_t type;                   /* of what is there, or 0 */
    bool only_directory;           /* the path ends in a slash */
};

/* Give the location, which starts out zero, to location_release even on failure. */
int location_find(struct volume *volume, const char *path, struct location *location);
void location_release(struct location *location);
#define AUTO_LOCATION CLEANUP(location_release)

/* -EISDIR or -ENOTDIR unless something other than a directory may be put there. */
int location_check_file(const struct location *location);

#endif
