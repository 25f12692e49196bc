#include "fs/cli/daemon/trash.h"

#include "fs/fuse/server.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>

DEFINE_CLEANUP(DIR, closedir)

static DIR *open_folder(int parent, const char *name)
{
    int fd = openat(parent, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    DIR *folder = fd < 0 ? NULL : fdopendir(fd);
    if (!folder)
        close_at(&fd);
    return folder;
}

static const char *next_name(DIR *folder)
{
    for (const struct dirent *entry; folder && (entry = readdir(folder));) {
        if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
            return entry->d_name;
    }
    return NULL;
}

/* Whether a folder has any name `depth` levels below it. */
static bool holds_at(int parent, const char *name, unsigned depth)
{
    CLEANUP(closedir_at) DIR *folder = open_folder(parent, name);
    for (const char *below; (below = next_name(folder));) {
        if (depth == 1 || holds_at(dirfd(folder), below, depth - 1))
            return true;
    }
    return false;
}

/* What was deleted lies in .Trash-UID/files or .Trash/UID/files, and its record beside it, in info.
 * A volume lists its names in byte order, so the search can stop early. */
bool trash_find_used(const char *mountpoint, char name[NAME_MAX + 1])
{
    CLEANUP(closedir_at) DIR *top = open_folder(AT_FDCWD, mountpoint);
    for (const char *at;
         (at = next_name(top)) && strncmp(at, TRASH_NAME, strlen(TRASH_NAME)) <= 0;) {
        bool is_shared = strcmp(at, TRASH_NAME) == 0;
        if (name_is_trash(at) && holds_at(dirfd(top), at, is_shared ? 3 : 2)) {
            snprintf(name, NAME_MAX + 1, "%s", at);
            return true;
        }
    }
    return false;
}
