#include "fs/cli/daemon/mount_table.h"

#include "fs/util/cleanup.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>

DEFINE_CLEANUP(FILE, fclose)

/* The kernel writes a byte as a backslash and three octal digits; which bytes, varies. */
static void unescape(const char *text, char path[PATH_MAX])
{
    size_t length = 0;
    for (; *text && length < PATH_MAX - 1; length++) {
        bool escaped = *text == '\\' && strspn(text + 1, "01234567") >= 3;
        path[length] = *text;
        if (escaped)
            path[length] = (char)((text[1] - '0') << 6 | (text[2] - '0') << 3 | (text[3] - '0'));
        text += escaped ? 4 : 1;
    }
    path[length] = '\0';
}

/* A line is "ID PARENT MAJOR:MINOR ROOT DIRECTORY OPTIONS [TAG...] - TYPE SOURCE OPTIONS". Returns
 * whether it is that of a volume. */
static bool parse(char *line, struct mount_entry *entry)
{
    static const char type[] = " - fuse.rbstfs ";
    char *options = strstr(line, type);
    if (!options)
        return false;
    options += strlen(type);
    const char *source = strsep(&options, " ");
    const char *fields[5];
    for (size_t i = 0; i < 5; i++)
        fields[i] = strsep(&line, " ");
    const char *owner = options ? strstr(options, ",user_id=") : NULL;
    if (!owner || !fields[4] || !strchr(fields[2], ':'))
        return false;

    entry->is_rbstfs = true;
    entry->id = (int)strtol(fields[0], NULL, 10);
    entry->device =
        makedev(strtoul(fields[2], NULL, 10), strtoul(strchr(fields[2], ':') + 1, NULL, 10));
    entry->owner = (uid_t)strtoul(strchr(owner, '=') + 1, NULL, 10);
    entry->read_only = strncmp(options, "ro,", 3) == 0;
    unescape(fields[4], entry->directory);
    unescape(source, entry->image);
    return true;
}

int mount_table_visit(int (*visit)(void *context, const struct mount_entry *entry), void *context)
{
    CLEANUP(fclose_at) FILE *table = fopen("/proc/self/mountinfo", "re");
    if (!table)
        return -errno;
    AUTO_FREE char *line = NULL;
    size_t capacity = 0;
    int result = 0;
    for (struct mount_entry entry; result == 0 && getline(&line, &capacity, table) > 0;)
        result = parse(line, &entry) ? visit(context, &entry) : 0;
    return result;
}

/* Sets the entry's directory, and its id to that of the mount that the directory is in. */
static int resolve(int fd, struct mount_entry *entry)
{
    char path[48];
    snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    ssize_t length = readlink(path, entry->directory, PATH_MAX - 1);
    if (length < 0)
        return -errno;
    entry->directory[length] = '\0';

    snprintf(path, sizeof path, "/proc/self/fdinfo/%d", fd);
    AUTO_CLOSE int info = open(path, O_RDONLY | O_CLOEXEC);
    char text[256] = "";
    if (info < 0 || read(info, text, sizeof text - 1) < 0)
        return -errno;
    const char *id = strstr(text, "mnt_id:");
    if (!id)
        return -ENOSYS;
    entry->id = (int)strtol(id + strlen("mnt_id:"), NULL, 10);
    return 0;
}

static int take_if_there(void *context, const struct mount_entry *entry)
{
    struct mount_entry *wanted = context;
    if (entry->id == wanted->id && strcmp(entry->directory, wanted->directory) == 0)
        *wanted = *entry;
    return 0;
}

int mount_table_find(const char *path, struct mount_entry *entry)
{
    entry->is_rbstfs = false;
    AUTO_CLOSE int fd = open(path, O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    TRY(resolve(fd, entry));
    return mount_table_visit(take_if_there, entry);
}

static int take_if_of_image(void *context, const struct mount_entry *entry)
{
    struct mount_entry *wanted = context;
    if (strcmp(entry->image, wanted->image) == 0)
        *wanted = *entry;
    return 0;
}

int mount_table_find_image(const char *path, struct mount_entry *entry)
{
    entry->is_rbstfs = false;
    return realpath(path, entry->image) ? mount_table_visit(take_if_of_image, entry) : -errno;
}

bool mount_table_reaches(const struct mount_entry *entry)
{
    AUTO_CLOSE int fd = open(entry->directory, O_PATH | O_CLOEXEC);
    struct mount_entry found = {0};
    return fd >= 0 && resolve(fd, &found) == 0 && mount_table_visit(take_if_there, &found) == 0 &&
           found.is_rbstfs && found.id == entry->id && found.device == entry->device;
}
