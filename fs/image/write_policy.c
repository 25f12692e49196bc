#include "fs/image/write_policy.h"

#include "fs/util/cleanup.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <mntent.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>

DEFINE_CLEANUP(FILE, endmntent)

/* The filesystems that may keep old pages, by their names in the mount table and in statfs. */
static const struct {
    const char *name;
    uint32_t type;
    bool copies_on_write;
} keepers[] = {
    {"btrfs", BTRFS_SUPER_MAGIC, true},  {"zfs", 0x2fc12fc1, true},
    {"bcachefs", 0xca451a4e, true},      {"f2fs", F2FS_SUPER_MAGIC, true},
    {"nilfs2", NILFS_SUPER_MAGIC, true}, {"ext4", EXT4_SUPER_MAGIC, false},
};
enum { KEEPERS = sizeof keepers / sizeof *keepers };

struct filesystem {
    uint32_t type;
    dev_t device;
};

static bool is_keeper(const char *name)
{
    for (size_t i = 0; i < KEEPERS; i++) {
        if (strcmp(name, keepers[i].name) == 0)
            return true;
    }
    return false;
}

static bool copies_on_write(uint32_t type)
{
    for (size_t i = 0; i < KEEPERS; i++) {
        if (type == keepers[i].type)
            return keepers[i].copies_on_write;
    }
    return false;
}

/* An overlay hides the type of its upper layer, but reports that layer's sizes as its own. So look
 * for a mount with the same sizes. The path in the overlay's options would not do: it may be
 * relative, and in a container it leads nowhere. */
static struct filesystem upper_layer(const struct statfs *overlay)
{
    CLEANUP(endmntent_at) FILE *table = setmntent("/proc/self/mounts", "re");
    struct mntent mount;
    char line[2 * PATH_MAX];
    while (table && getmntent_r(table, &mount, line, sizeof line)) {
        struct statfs host;
        struct stat status;
        if (is_keeper(mount.mnt_type) && statfs(mount.mnt_dir, &host) == 0 &&
            (uint32_t)host.f_type != OVERLAYFS_SUPER_MAGIC && host.f_bsize == overlay->f_bsize &&
            host.f_blocks == overlay->f_blocks && host.f_files == overlay->f_files &&
            stat(mount.mnt_dir, &status) == 0)
            return (struct filesystem){(uint32_t)host.f_type, status.st_dev};
    }
    /* With no mount in sight, btrfs still shows: it has no fixed number of inodes to report. */
    return (struct filesystem){overlay->f_blocks && !overlay->f_files ? BTRFS_SUPER_MAGIC : 0};
}

/* This list has the options in force, which mountinfo does not if they are the volume's default. */
static bool mount_journals_data(dev_t device)
{
    char path[PATH_MAX];
    char target[NAME_MAX * 4] = "";
    snprintf(path, sizeof path, "/sys/dev/block/%u:%u", major(device), minor(device));
    if (readlink(path, target, sizeof target - 1) < 0)
        return false;
    snprintf(path, sizeof path, "/proc/fs/ext4/%s/options", basename(target));
    AUTO_CLOSE int fd = open(path, O_RDONLY | O_CLOEXEC);
    char options[4096] = "";
    return fd >= 0 && read(fd, options, sizeof options - 1) > 0 &&
           strstr(options, "\ndata=journal\n");
}

enum write_policy write_policy_of(int fd)
{
    struct stat status;
    struct statfs sizes;
    if (fstat(fd, &status) < 0 || !S_ISREG(status.st_mode) || fstatfs(fd, &sizes) < 0)
        return HOST_OVERWRITES;
    struct filesystem host = {(uint32_t)sizes.f_type, status.st_dev};
    if (host.type == OVERLAYFS_SUPER_MAGIC)
        host = upper_layer(&sizes);
    if (copies_on_write(host.type))
        return HOST_COPIES_ON_WRITE;
    int flags;
    bool flagged = ioctl(fd, FS_IOC_GETFLAGS, &flags) == 0 && flags & FS_JOURNAL_DATA_FL;
    return flagged || mount_journals_data(host.device) ? HOST_JOURNALS_DATA : HOST_OVERWRITES;
}
