#include "fs/cli/mount_table.h"

#include "fs/util/cleanup.h"

#include <errno.h>
#include <fcntl.h>
#include <mntent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Two paths, in which any byte may be spelled with four, and the options. */
enum { LINE_BYTES = 9 * PATH_MAX };

static int resolve(const char *path, char resolved[PATH_MAX])
{
    AUTO_CLOSE int fd = open(path, O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    char link[32];
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    ssize_t length = readlink(link, resolved, PATH_MAX - 1);
    if (length < 0)
        return -errno;
    resolved[length] = '\0';
    return 0;
}

/* Takes the last line that has the entry's image, or else its directory. */
static int search(bool by_image, struct mount_entry *entry)
{
    FILE *table = setmntent("/proc/self/mounts", "re");
    if (!table)
        return -errno;
    char line[LINE_BYTES];
    for (struct mntent mount; getmntent_r(table, &mount, line, sizeof line);) {
        if (by_image ? strcmp(mount.mnt_fsname, entry->image) != 0
                     : strcmp(mount.mnt_dir, entry->directory) != 0)
            continue;
        entry->is_rbstfs = strcmp(mount.mnt_type, "fuse.rbstfs") == 0;
        entry->read_only = hasmntopt(&mount, MNTOPT_RO) != NULL;
        snprintf(entry->image, sizeof entry->image, "%s", mount.mnt_fsname);
        snprintf(entry->directory, sizeof entry->directory, "%s", mount.mnt_dir);
    }
    endmntent(table);
    return 0;
}

int mount_table_find(const char *path, struct mount_entry *entry)
{
    entry->is_rbstfs = false;
    TRY(resolve(path, entry->directory));
    return search(false, entry);
}

int mount_table_find_image(const char *path, struct mount_entry *entry)
{
    entry->is_rbstfs = false;
    return realpath(path, entry->image) ? search(true, entry) : -errno;
}
