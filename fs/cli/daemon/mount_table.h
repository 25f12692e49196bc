/* What the kernel's mount table says. No call sends a request to the mount that it looks at, so all
 * work when a daemon is dead. */
#ifndef FS_CLI_DAEMON_MOUNT_TABLE_H
#define FS_CLI_DAEMON_MOUNT_TABLE_H

#include <limits.h>
#include <stdbool.h>
#include <sys/types.h>

struct mount_entry {
    char directory[PATH_MAX]; /* absolute, with no symlink */
    bool is_rbstfs;           /* a volume is mounted there; then the rest is set */
    int id;                   /* of this mount */
    dev_t device;             /* shared by all mounts that one daemon serves, and by no other */
    uid_t owner;              /* who mounted it */
    bool read_only;           /* the volume, not just this mount of it */
    char image[PATH_MAX];     /* the path that it had when it was mounted */
};

/* Describes the topmost mount at `path`. */
int mount_table_find(const char *path, struct mount_entry *entry);
/* Finds a mount of the image at `path`, and otherwise leaves `is_rbstfs` false. */
int mount_table_find_image(const char *path, struct mount_entry *entry);

/* Visits the mounts of volumes, oldest first, until a visit returns other than 0; returns that. */
int mount_table_visit(int (*visit)(void *context, const struct mount_entry *entry), void *context);

/* Whether the entry's directory leads to that very mount, which is neither gone nor covered. */
bool mount_table_reaches(const struct mount_entry *entry);

#endif
