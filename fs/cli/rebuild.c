#include "fs/cli/rebuild.h"

#include "fs/cli/interruption.h"
#include "fs/image/host.h"
#include "fs/image/lock.h"
#include "fs/transfer/host.h"
#include "fs/transfer/transfer.h"
#include "fs/transfer/wipe.h"
#include "fs/transfer/xattrs.h"

#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <sys/xattr.h>

#define MIB (UINT64_C(1) << 20)

struct names {
    char real[PATH_MAX];
    char spare[PATH_MAX + sizeof REBUILD_SUFFIX];
};

static int find_names(const char *path, struct names *names)
{
    if (!realpath(path, names->real)) {
        if (errno != ENOENT)
            return -errno;
        if (snprintf(names->real, sizeof names->real, "%s", path) >= PATH_MAX)
            return -ENAMETOOLONG;
    }
    snprintf(names->spare, sizeof names->spare, "%s" REBUILD_SUFFIX, names->real);
    return 0;
}

/* Removes an open file's name, if it has one. Data that no other name keeps is wiped first. */
static int discard(const struct cli *cli, int fd, const char *name)
{
    struct stat status;
    TRY(host_result(fstat(fd, &status)));
    if (status.st_nlink <= (name ? 1 : 0))
        TRY(wipe_file(fd, cli->progress));
    if (!name)
        return 0;
    TRY(host_result(unlink(name)));
    return host_sync_name(name);
}

static int clear_spare(struct cli *cli, const char *spare, const struct stat *status)
{
    if (!S_ISREG(status->st_mode))
        return -EEXIST;
    AUTO_CLOSE int fd = open(spare, O_RDWR | O_NOFOLLOW | O_CLOEXEC);
    TRY(host_result(fd));
    TRY(lock_take(fd, true, NULL));
    return discard(cli, fd, spare);
}

int rebuild_clear(struct cli *cli, const char *path)
{
    struct names names;
    struct stat status;
    cli->subject = path;
    TRY(find_names(path, &names));
    if (lstat(names.spare, &status) < 0)
        return 0;
    int error = clear_spare(cli, names.spare, &status);
    if (error < 0)
        return cause_set(&cli->cause, error, "%s is in the way, and cannot be wiped: %s",
                         names.spare, error == -EEXIST ? "it is no file" : strerror(-error));
    cli_warn(cli, "wiped and removed %s, which an interrupted run had left", names.spare);
    return 0;
}

static int refuse_size(struct cli *cli, const struct geometry *old, struct footprint needed)
{
    uint64_t least = divide_up(needed.pages * PAGE_BYTES, MIB);
    for (; least < divide_up(old->pages * PAGE_BYTES, MIB); least++) {
        struct geometry trial = *old;
        if (cli_size_geometry(cli, least * MIB, &trial) == 0 && volume_may_hold(&trial, needed))
            break;
    }
    return cause_set(&cli->cause, -ENOSPC,
                     "the size is too small: the contents need an image of %" PRIu64 "M", least);
}

int rebuild_choose_size(struct cli *cli, struct rebuild *rebuild)
{
    const struct geometry *old = &rebuild->from->header.geometry;
    rebuild->header = rebuild->from->header;
    rebuild->master = rebuild->from->master;
    cli->subject = rebuild->from_path;
    uint64_t bytes = old->pages * PAGE_BYTES;
    TRY(cli_size(cli, "size", &bytes));
    if (bytes / PAGE_BYTES == old->pages)
        return 0;

    struct geometry *new = &rebuild->header.geometry;
    TRY(cli_size_geometry(cli, bytes, new));
    if (new->pages < old->pages) {
        struct footprint needed;
        TRY(transfer_footprint(&rebuild->from->medium, &needed, &cli->cause));
        if (!volume_may_hold(new, needed))
            return refuse_size(cli, old, needed);
    }
    return header_sign(&rebuild->header, rebuild->master);
}

/* With a small alpha, a volume keeps back more than volume_capacity says, by what it holds. So ask
 * the volume itself, with a change that changes nothing. */
static int check_reserve(struct cli *cli, const struct medium *medium)
{
    struct volume *volume;
    struct stat root;
    TRY(volume_open(medium, &(struct volume_options){0}, &volume, &cli->cause));
    volume_stat(volume, volume_root(volume), &root);
    int error = volume_setattr(volume, volume_root(volume), SET_UID, &root);
    int closed = volume_close(volume);
    if (error == -ENOSPC)
        return cause_set(&cli->cause, error, "the size is too small: deleting would not have room");
    return error ? error : closed;
}

static int fill(struct cli *cli, const struct rebuild *rebuild, struct image *image)
{
    const struct medium *from = &rebuild->from->medium;
    transfer_copy *copy =
        rebuild->master == rebuild->from->master ? transfer_objects : transfer_files;
    int error = copy(from, &image->medium, cli->progress, &cli->cause);
    cli->subject = error == -EBADMSG ? rebuild->from_path : rebuild->path;
    /* Under another key the trees have other shapes, and every file is admitted afresh. */
    if (error == -ENOSPC && copy == transfer_files)
        return cause_set(&cli->cause, error, "the contents do not fit; give a larger --size");
    TRY(error);
    if (image->medium.geometry.pages < from->geometry.pages)
        TRY(check_reserve(cli, &image->medium));
    return image_write_header(image);
}

/* Whoever could use the old file can use the new, and nobody else. */
static int inherit_access(struct cli *cli, int old, int new)
{
    struct stat status;
    TRY(host_result(fstat(old, &status)));
    if (fchown(new, status.st_uid, status.st_gid) < 0 && fchown(new, -1, status.st_gid) < 0) {
        cli_warn(cli, "warning: the image cannot keep its group, so it is now private to you");
        return 0;
    }
    CLEANUP(buffer_free) struct buffer xattrs = {0};
    TRY(host_read_xattrs(old, NULL, &xattrs));
    fremovexattr(new, ACL_ACCESS); /* from the directory's default */
    struct xattr xattr;
    for (struct reader list = xattr_reader(&xattrs); xattr_take(&list, &xattr);) {
        if (fsetxattr(new, xattr.name, xattr.value.data, xattr.value.size, 0) < 0)
            cli_warn(cli, "warning: the image cannot keep %s: %s", xattr.name, strerror(errno));
    }
    fchmod(new, status.st_mode & ACCESSPERMS); /* FAT and others have no modes */
    return host_result(fsync(new));
}

/* Returns 1 if the replaced file now has the spare name. Some hosts know only a plain rename. */
static int install(const struct names *names, bool replacing)
{
    unsigned flags = replacing ? RENAME_EXCHANGE : RENAME_NOREPLACE;
    if (renameat2(AT_FDCWD, names->spare, AT_FDCWD, names->real, flags) == 0)
        return replacing;
    return errno == EINVAL ? host_result(rename(names->spare, names->real)) : -errno;
}

static int rebuild_file(struct cli *cli, const struct rebuild *rebuild, const struct names *names)
{
    AUTO_IMAGE struct image *image = NULL;
    int result = cli_create(cli, names->spare, &rebuild->header, rebuild->master, false, &image);
    cli->subject = rebuild->path;
    TRY(result);
    CLEANUP(interruption_end)
    struct interruption interruption = {cli, names->spare,
                                        "it is left behind, and the same command wipes it"};
    interruption_watch(&interruption);
    bool replacing = rebuild->replaced >= 0;
    result = fill(cli, rebuild, image);
    if (result == 0 && replacing)
        result = inherit_access(cli, rebuild->replaced, image->fd);
    if (result == 0)
        result = install(names, replacing);
    if (result < 0) {
        discard(cli, image->fd, names->spare);
        return result;
    }

    TRY(host_sync_name(names->real));
    result = replacing ? discard(cli, rebuild->replaced, result ? names->spare : NULL) : 0;
    if (result < 0)
        return cause_set(&cli->cause, result,
                         "the new image is in place, but the old one could not be wiped: %s",
                         strerror(-result));
    return 0;
}

int rebuild_image(struct cli *cli, const struct rebuild *rebuild)
{
    struct stat status;
    cli->subject = rebuild->path;
    if (stat(rebuild->path, &status) < 0 || !S_ISBLK(status.st_mode)) {
        struct names names;
        TRY(find_names(rebuild->path, &names));
        return rebuild_file(cli, rebuild, &names);
    }
    AUTO_IMAGE struct image *image = NULL;
    TRY(cli_create(cli, rebuild->path, &rebuild->header, rebuild->master, rebuild->overwrite,
                   &image));
    return fill(cli, rebuild, image);
}
