/* What the kernel's mount table says of a directory. */
#ifndef FS_CLI_MOUNT_TABLE_H
#define FS_CLI_MOUNT_TABLE_H

#include <limits.h>
#include <stdbool.h>

struct mount_entry {
    char directory[PATH_MAX]; /* absolute, with no symlink */
    bool is_rbstfs;           /* the topmost mount there is ours; then the rest is set */
    bool read_only;
    char image[PATH_MAX];
};

/* Sends no request to what is mounted at `path`, so it works when the daemon is dead. */
int mount_table_find(const char *path, struct mount_entry *entry);
/* Finds a mount of the image at `path`, and otherwise leaves `is_rbstfs` false. */
int mount_table_find_image(const char *path, struct mount_entry *entry);

#endif
