/*
 * Taking mounts out of the mount table. The kernel unmounts by path, and a path may since have come
 * to lead to another mount or to none. So a daemon knows its mounts by their device number, looks
 * up where they are now, and checks that the path leads there.
 */
#ifndef FS_CLI_DAEMON_DETACH_H
#define FS_CLI_DAEMON_DETACH_H

#include "fs/cli/daemon/mount_table.h"
#include "fs/util/report.h"

#include <stdbool.h>
#include <sys/types.h>

/* Unmounts, through fusermount3 if need be. Unless `lazily`, a mount that is in use stays. */
int detach_directory(const char *directory, bool lazily, struct cause *cause);

/* Cuts a mount off from its daemon, which fails every request, and unmounts it, in use or not. */
int detach_by_force(const struct mount_entry *mount, struct cause *cause);

/* Unmounts the device, unless it is in use or is mounted in a second place too. */
void detach_if_unused(dev_t device);

/* Unmounts each mount of the device that a path leads to, in use or not. */
void detach_everywhere(dev_t device);

#endif
