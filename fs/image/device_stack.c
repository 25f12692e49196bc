#include "fs/image/device_stack.h"

#include "fs/image/lock.h"
#include "fs/util/bytes.h"
#include "fs/util/thread.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/loop.h>
#include <linux/magic.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>

enum { SECTOR_BYTES = 512, CACHE_UNIT_BYTES = 2 << 20, LOCK_TRIES = 100 };

/* Locks
 *
 * flock covers a whole file, so it stands for the image that starts at the file's first byte. Any
 * other image has a range lock instead: two bytes, far beyond the data, of which readers lock the
 * first and writers the second. Both take shared locks and then look for the other's, since an
 * exclusive lock would need the layer open for writing, and udev rescans a disk after that. */

static off_t range_lock_of(uint64_t start)
{
    return ((off_t)1 << 61) + 2 * (off_t)start;
}

static bool others_hold(int fd, off_t start, off_t bytes)
{
    struct flock range = {.l_type = F_WRLCK, .l_start = start, .l_len = bytes};
    /* NFS makes flock a lock on every byte, which is not a range lock. */
    return fcntl(fd, F_OFD_GETLK, &range) == 0 && range.l_type != F_UNLCK && range.l_len == 1;
}

/* `bytes` is how far from its start the caller can reach. */
static bool range_lock_try(const struct stack_layer *layer, uint64_t bytes, bool writing,
                           bool has_flock)
{
    off_t first = range_lock_of(layer->start);
    struct flock range = {.l_type = F_RDLCK, .l_start = first + writing, .l_len = 1};
    if (!has_flock)
        fcntl(layer->fd, F_OFD_SETLK, &range);
    /* A writer from the first byte on would also overwrite any image within its reach. */
    off_t contested = layer->start ? 2 : 2 * (off_t)max_u64(bytes, 1);
    if (writing ? !others_hold(layer->fd, first, contested) : !others_hold(layer->fd, first + 1, 1))
        return true;
    range.l_type = F_UNLCK;
    fcntl(layer->fd, F_OFD_SETLK, &range);
    return false;
}

static uint32_t filesystem_type(int fd)
{
    struct statfs host;
    return fstatfs(fd, &host) == 0 ? (uint32_t)host.f_type : 0;
}

/* On SMB, flock makes all I/O through any other descriptor fail, a loop driver's included. */
static bool flock_is_mandatory(int fd)
{
    uint32_t type = filesystem_type(fd);
    return type == CIFS_SUPER_MAGIC || type == SMB2_SUPER_MAGIC;
}

/* Locks the last layer. One that cannot be locked at all is left to the lease. */
static int lock_layer(const struct device_stack *stack, uint64_t bytes, bool writing)
{
    const struct stack_layer *layer = &stack->layers[stack->count - 1];
    bool is_top = stack->count == 1;
    bool has_flock = layer->start == 0 && (is_top || !flock_is_mandatory(layer->fd));
    if (has_flock && !is_top && lock_take(layer->fd, writing, NULL) == -EBUSY)
        return -EBUSY;
    for (unsigned tries = 0; tries < LOCK_TRIES; tries++) {
        if (range_lock_try(layer, bytes, writing, has_flock))
            return 0;
        /* Uneven pauses part two processes that came together. */
        usleep(5000 + clock_now() % 10000);
    }
    return -EBUSY;
}

/* Finding the layers */

/* Reads one line about a block device from sysfs. */
static bool read_attribute(dev_t device, const char *name, char text[PATH_MAX])
{
    snprintf(text, PATH_MAX, "/sys/dev/block/%u:%u/%s", major(device), minor(device), name);
    AUTO_CLOSE int fd = open(text, O_RDONLY | O_CLOEXEC);
    ssize_t size = fd < 0 ? -1 : read(fd, text, PATH_MAX);
    if (size <= 0)
        return false;
    text[size - 1] = '\0';
    return true;
}

static int open_disk_of(dev_t partition)
{
    char text[PATH_MAX];
    if (!read_attribute(partition, "../dev", text))
        return -1;
    char *colon;
    unsigned high = (unsigned)strtoul(text, &colon, 10);
    dev_t disk = makedev(high, (unsigned)strtoul(colon + 1, NULL, 10));
    const char *name = read_attribute(disk, "uevent", text) ? strstr(text, "DEVNAME=") : NULL;
    if (!name)
        return -1;
    name += strlen("DEVNAME=");
    char path[PATH_MAX];
    snprintf(path, sizeof path, "/dev/%.*s", (int)strcspn(name, "\n"), name);
    struct stat status;
    bool found = stat(path, &status) == 0 && S_ISBLK(status.st_mode) && status.st_rdev == disk;
    return found ? open(path, O_RDONLY | O_CLOEXEC) : -1;
}

/* The kernel gives a path, which may since have come to mean another file. */
static int open_backing(dev_t loop, const struct loop_info64 *info, bool writing)
{
    char path[PATH_MAX];
    struct stat status;
    if (!read_attribute(loop, "loop/backing_file", path) || stat(path, &status) < 0 ||
        status.st_ino != info->lo_inode)
        return -1;
    /* NFS gives an exclusive flock only on a file that is open for writing. */
    int fd = writing && S_ISREG(status.st_mode) ? open(path, O_RDWR | O_CLOEXEC) : -1;
    return fd >= 0 ? fd : open(path, O_RDONLY | O_CLOEXEC);
}

/* The layer under a block device. Its fd is -1 if there is none, or none that can be opened. */
static struct stack_layer layer_under(const struct stack_layer *layer, dev_t device, bool writing)
{
    char text[PATH_MAX];
    if (read_attribute(device, "start", text))
        return (struct stack_layer){open_disk_of(device),
                                    layer->start + strtoull(text, NULL, 10) * SECTOR_BYTES};
    struct loop_info64 info;
    if (read_attribute(device, "loop/offset", text) &&
        ioctl(layer->fd, LOOP_GET_STATUS64, &info) == 0)
        return (struct stack_layer){open_backing(device, &info, writing),
                                    layer->start + info.lo_offset};
    return (struct stack_layer){-1, 0};
}

/* Whether a file's filesystem is one that only this kernel can reach, and so lock. */
static bool is_local(int fd)
{
    enum { ZFS = 0x2fc12fc1, EXFAT = 0x2011bab0 };
    static const uint32_t local[] = {
        EXT4_SUPER_MAGIC,
        XFS_SUPER_MAGIC,
        BTRFS_SUPER_MAGIC,
        F2FS_SUPER_MAGIC,
        ZFS,
        TMPFS_MAGIC,
        OVERLAYFS_SUPER_MAGIC,
        MSDOS_SUPER_MAGIC,
        EXFAT,
    };
    uint32_t type = filesystem_type(fd);
    for (size_t i = 0; i < sizeof local / sizeof *local; i++) {
        if (type == local[i])
            return true;
    }
    return false;
}

/* Names */

/* The path that an open file has now. */
static bool read_path(int fd, char path[PATH_MAX])
{
    char link[32];
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    ssize_t size = readlink(link, path, PATH_MAX - 1);
    path[size < 0 ? 0 : size] = '\0';
    return path[0] == '/';
}

/* Keeps the directory open, since a mount of the image may come to hide it. */
static int note_name(struct device_stack *stack, int fd)
{
    char path[PATH_MAX];
    if (!read_path(fd, path))
        return 0;
    char *name = strrchr(path, '/') + 1;
    AUTO_FREE char *copy = strdup(name);
    if (!copy)
        return -ENOMEM;
    *name = '\0';
    stack->directory = open(path, O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (stack->directory >= 0)
        stack->name = TAKE(copy);
    return 0;
}

static bool starts_with(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

int device_stack_check_name(const struct device_stack *stack)
{
    if (!stack->name)
        return 0;
    int fd = stack->layers[stack->count - 1].fd;
    /* To ask for times as well would make some filesystems stamp the next write more finely. */
    struct statx own;
    bool nameless = statx(fd, "", AT_EMPTY_PATH, STATX_NLINK, &own) == 0
                        ? own.stx_nlink == 0
                        : errno == ESTALE || errno == ENOENT;
    char path[PATH_MAX];
    const char *now = read_path(fd, path) ? strrchr(path, '/') + 1 : stack->name;
    if (!nameless && strcmp(now, stack->name) == 0)
        return 0;

    /* NFS and FUSE keep a deleted file under a hidden name while it is open. */
    nameless |= starts_with(now, ".nfs") || starts_with(now, ".fuse_hidden");
    /* The kernel adds this to a name that was removed, even if the file has others. */
    bool unlinked =
        starts_with(now, stack->name) && !strcmp(now + strlen(stack->name), " (deleted)");
    struct stat file;
    struct stat named;
    bool usurped = fstatat(stack->directory, stack->name, &named, 0) == 0 &&
                   (fstat(fd, &file) < 0 || named.st_ino != file.st_ino);
    if (usurped && (nameless || unlinked))
        return -ERR_IMAGE_REPLACED;
    return nameless ? -ERR_IMAGE_DELETED : 0;
}

/* The stack */

int device_stack_open(struct device_stack *stack, int fd, uint64_t start, bool writing,
                      struct cause *cause)
{
    struct stack_layer layer = {fd, start};
    off_t end = lseek(fd, 0, SEEK_END);
    uint64_t bytes = min_u64((uint64_t)end, UINT64_C(1) << 59);
    stack->exposed = true;
    while (layer.fd >= 0) {
        stack->layers[stack->count++] = layer;
        if (lock_layer(stack, bytes, writing) < 0)
            return cause_set(cause, -EBUSY, "the image is in use, through another device or file");
        struct stat status;
        if (fstat(layer.fd, &status) < 0)
            return -errno;
        if (!S_ISBLK(status.st_mode)) {
            stack->exposed = !is_local(layer.fd);
            return writing && status.st_nlink ? note_name(stack, layer.fd) : 0;
        }
        if (stack->count == STACK_LAYERS_MAX)
            break;
        layer = layer_under(&layer, status.st_rdev, writing);
    }
    return 0;
}

void device_stack_close(struct device_stack *stack)
{
    for (unsigned i = 1; i < stack->count; i++)
        close(stack->layers[i].fd);
    if (stack->name)
        close(stack->directory);
    free(stack->name);
    *stack = (struct device_stack){0};
}

void device_stack_drop_cache(const struct device_stack *stack, uint64_t offset, uint64_t bytes)
{
    for (unsigned i = 0; stack->exposed && i < stack->count; i++) {
        /* The kernel keeps any unit of its cache that the range covers only in part. */
        uint64_t start = stack->layers[i].start + offset;
        uint64_t slack = start % CACHE_UNIT_BYTES;
        uint64_t units = (slack + bytes + CACHE_UNIT_BYTES - 1) / CACHE_UNIT_BYTES;
        posix_fadvise(stack->layers[i].fd, (off_t)(start - slack),
                      (off_t)(units * CACHE_UNIT_BYTES), POSIX_FADV_DONTNEED);
    }
}
