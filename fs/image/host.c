#include "fs/image/host.h"

#include "fs/image/lock.h"
#include "fs/util/thread.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <libgen.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/vfs.h>

enum { PRIVATE_MODE = 0600 };

static int open_storage(struct image *image, const char *path, enum image_access access,
                        struct stat *status, struct cause *cause)
{
    /* Look first, since opening a FIFO would block and opening some devices has effects. */
    if (stat(path, status) < 0)
        return -errno;
    if (!S_ISREG(status->st_mode) && !S_ISBLK(status->st_mode))
        return cause_set(cause, -ERR_NOT_IMAGE, "not an rbstfs image: it is %s",
                         S_ISDIR(status->st_mode) ? "a directory" : "not a file or block device");
    image->fd = open(path, (access == IMAGE_WRITE ? O_RDWR : O_RDONLY) | O_CLOEXEC);
    return image->fd < 0 || fstat(image->fd, status) < 0 ? -errno : 0;
}

static int open_locked(struct image *image, const char *path, enum image_access access,
                       struct stat *status, struct cause *cause)
{
    for (;;) {
        TRY(open_storage(image, path, access, status, cause));
        TRY(lock_take(image->fd, access == IMAGE_WRITE, cause));
        /* Whoever held the lock may have put a resized image in this one's place. */
        struct stat named;
        if (stat(path, &named) == 0 && named.st_dev == status->st_dev &&
            named.st_ino == status->st_ino)
            return 0;
        close(image->fd);
        image->fd = -1;
    }
}

static int attach_file(struct image *image)
{
    int fd = fcntl(image->fd, F_DUPFD_CLOEXEC, 0);
    TRY(fd < 0 ? -errno : device_from_fd(fd, &image->medium.device));
    if (image->start)
        device_skip(image->medium.device, image->start);
    return 0;
}

int host_open(struct image *image, const char *path, enum image_access access, struct cause *cause)
{
    struct stat status;
    TRY(open_locked(image, path, access, &status, cause));
    TRY(device_stack_open(&image->stack, image->fd, image->start, access == IMAGE_WRITE, cause));
    if (access == IMAGE_READ || !S_ISBLK(status.st_mode))
        return attach_file(image);

    /* A read-only block device opens for writing, and fails only at the first write. */
    int read_only = 0;
    if (ioctl(image->fd, BLKROGET, &read_only) == 0 && read_only)
        return cause_set(cause, -EROFS, "the device is read-only");
    int claim;
    TRY(lock_claim_device(path, &claim, cause));
    return device_from_fd(claim, &image->medium.device);
}

int host_make(struct image *image, const char *path)
{
    AUTO_FREE char *name = strdup(path);
    if (!name)
        return -ENOMEM;
    AUTO_CLOSE int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, PRIVATE_MODE);
    if (fd < 0)
        return -errno;
    image->unfinished = TAKE(name);
    return 0;
}

enum write_policy host_write_policy(const struct image *image)
{
    return write_policy_of(image->stack.layers[image->stack.count - 1].fd);
}

/* btrfs listens only while the file is empty. Elsewhere old pages are better overwritten than
 * let go, but here an overwrite would let them go too. */
static int discourage_copying(int fd)
{
    if (ftruncate(fd, 0) < 0)
        return -errno;
    int flags;
    if (ioctl(fd, FS_IOC_GETFLAGS, &flags) == 0) {
        flags = (flags & ~FS_COMPR_FL) | FS_NOCOW_FL;
        ioctl(fd, FS_IOC_SETFLAGS, &flags);
    }
    return 0;
}

int host_check_room(const struct image *image, uint64_t bytes, struct cause *cause)
{
    uint64_t room = image->medium.device->bytes;
    if (!image->medium.device->fixed_size) {
        struct statfs host;
        struct stat status;
        if (fstatfs(image->fd, &host) < 0 || fstat(image->fd, &status) < 0 || !host.f_blocks)
            return 0;
        /* A file that stands for a network disk has its length, whatever its host says of space. */
        if ((uint32_t)host.f_type == FUSE_SUPER_MAGIC && (uint64_t)status.st_size == bytes)
            return 0;
        uint64_t blocks = geteuid() == 0 ? host.f_bfree : host.f_bavail;
        room = blocks * host.f_frsize + (uint64_t)status.st_blocks * 512;
    }
    if (bytes <= room)
        return 0;
    return cause_set(cause, -ENOSPC,
                     "no space for an image of %" PRIu64 " MiB: there is room for %" PRIu64 " MiB",
                     divide_up(bytes, 1 << 20), room >> 20);
}

int host_resize(struct image *image, uint64_t bytes)
{
    if (image->medium.device->fixed_size)
        return 0;
    image->medium.device->close(image->medium.device);
    image->medium.device = NULL;
    fchmod(image->fd, PRIVATE_MODE); /* FAT and others have no modes */
    if (write_policy_of(image->fd) == HOST_COPIES_ON_WRITE)
        TRY(discourage_copying(image->fd));

    /* A file that stands for a network disk has one length, and refuses even to be given it. */
    if (lseek(image->fd, 0, SEEK_END) != (off_t)bytes && ftruncate(image->fd, (off_t)bytes) < 0)
        return -errno;
    if (fallocate(image->fd, 0, 0, (off_t)bytes) < 0 && errno != EOPNOTSUPP)
        return -errno;
    return attach_file(image);
}

uint64_t file_modified(int fd)
{
    struct stat status;
    if (fstat(fd, &status) < 0 || !S_ISREG(status.st_mode) || status.st_mtim.tv_sec < 0)
        return 0;
    return (uint64_t)status.st_mtim.tv_sec * SECOND + (uint64_t)status.st_mtim.tv_nsec;
}

uint64_t host_modified(const struct image *image)
{
    return file_modified(image->stack.layers[image->stack.count - 1].fd);
}

int host_sync_name(const char *path)
{
    AUTO_FREE char *copy = strdup(path);
    if (!copy)
        return -ENOMEM;
    /* A directory that cannot be read, or a host that cannot do this, leaves nothing to try. */
    AUTO_CLOSE int fd = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    return fd >= 0 && fsync(fd) < 0 && errno != EINVAL ? -errno : 0;
}
