#include "fs/transfer/replace/replacement.h"

#include "fs/image/host.h"
#include "fs/image/lock.h"
#include "fs/transfer/replace/wipe.h"
#include "fs/transfer/tree/host.h"
#include "fs/transfer/tree/xattrs.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/xattr.h>

static void warn(const struct replacement *replacement, const struct cause *warning)
{
    replacement->warn(replacement->context, warning->text);
}

/* Removes an open file's name, if it has one. Data that no other name keeps is wiped first. */
static int discard(const struct progress *progress, int fd, const char *name)
{
    struct stat status;
    TRY(host_result(fstat(fd, &status)));
    if (status.st_nlink <= (name ? 1 : 0))
        TRY(wipe_file(fd, progress));
    if (!name)
        return 0;
    TRY(host_result(unlink(name)));
    return host_sync_name(name);
}

static int find_names(struct replacement *replacement, const char *path)
{
    if (!realpath(path, replacement->real)) {
        if (errno != ENOENT)
            return -errno;
        if (snprintf(replacement->real, sizeof replacement->real, "%s", path) >= PATH_MAX)
            return -ENAMETOOLONG;
    }
    snprintf(replacement->spare, sizeof replacement->spare, "%s" REBUILD_SUFFIX, replacement->real);
    return 0;
}

static int clear_spare(const struct replacement *replacement, const struct stat *status)
{
    if (!S_ISREG(status->st_mode))
        return -EEXIST;
    AUTO_CLOSE int fd = open(replacement->spare, O_RDWR | O_NOFOLLOW | O_CLOEXEC);
    TRY(host_result(fd));
    TRY(lock_take(fd, true, NULL));
    struct stat locked;
    TRY(host_result(fstat(fd, &locked)));
    if (locked.st_nlink == 0)
        return -ENOENT;
    return discard(replacement->progress, fd, replacement->spare);
}

bool replacement_find_leftover(const char *path, char spare[REPLACEMENT_PATH_BYTES])
{
    if (!realpath(path, spare))
        return false;
    memcpy(spare + strlen(spare), REBUILD_SUFFIX, sizeof REBUILD_SUFFIX);
    return eaccess(spare, F_OK) == 0;
}

int replacement_prepare(struct replacement *replacement, const char *path, struct cause *cause)
{
    struct stat status;
    TRY(find_names(replacement, path));
    if (lstat(replacement->spare, &status) < 0)
        return 0;
    int error = clear_spare(replacement, &status);
    if (error == -ENOENT) /* the run that made it was just clearing it away */
        return 0;
    if (error < 0)
        return cause_set(cause, error, "%s is in the way, and cannot be wiped: %s",
                         replacement->spare,
                         error == -EEXIST ? "it is no file" : error_text(error));
    struct cause note;
    cause_set(&note, 0, "wiped and removed %s, which an interrupted run had left",
              replacement->spare);
    warn(replacement, &note);
    return 0;
}

/* Whoever could use the old file can use the new, and nobody else. */
static int inherit_access(const struct replacement *replacement, int old, int new)
{
    struct stat status;
    TRY(host_result(fstat(old, &status)));
    if (fchown(new, status.st_uid, status.st_gid) < 0 && fchown(new, -1, status.st_gid) < 0) {
        replacement->warn(replacement->context,
                          "warning: the image cannot keep its group, so it is now private to you");
        return 0;
    }
    CLEANUP(buffer_free) struct buffer xattrs = {0};
    TRY(host_read_xattrs(old, NULL, &xattrs));
    fremovexattr(new, ACL_ACCESS); /* from the directory's default */
    struct xattr xattr;
    for (struct reader list = xattr_reader(&xattrs); xattr_take(&list, &xattr);) {
        if (fsetxattr(new, xattr.name, xattr.value.data, xattr.value.size, 0) == 0)
            continue;
        struct cause loss;
        cause_set(&loss, 0, "warning: the image cannot keep %s: %s", xattr.name, strerror(errno));
        warn(replacement, &loss);
    }
    fchmod(new, status.st_mode & ACCESSPERMS); /* FAT and others have no modes */
    return host_result(fsync(new));
}

/* Returns 1 if the old file now has the spare name. Some hosts know only a plain rename. */
static int exchange(const struct replacement *replacement, bool has_old)
{
    unsigned flags = has_old ? RENAME_EXCHANGE : RENAME_NOREPLACE;
    if (renameat2(AT_FDCWD, replacement->spare, AT_FDCWD, replacement->real, flags) == 0)
        return has_old;
    return errno == EINVAL ? host_result(rename(replacement->spare, replacement->real)) : -errno;
}

void replacement_abandon(const struct replacement *replacement, int new)
{
    discard(replacement->progress, new, replacement->spare);
}

int replacement_finish(const struct replacement *replacement, int old, int new, struct cause *cause)
{
    int result = old >= 0 ? inherit_access(replacement, old, new) : 0;
    if (result == 0)
        result = exchange(replacement, old >= 0);
    if (result < 0) {
        replacement_abandon(replacement, new);
        return result;
    }

    TRY(host_sync_name(replacement->real));
    result = old >= 0 ? discard(replacement->progress, old, result ? replacement->spare : NULL) : 0;
    if (result < 0)
        return cause_set(cause, result,
                         "the new image is in place, but the old one could not be wiped: %s",
                         error_text(result));
    return 0;
}
