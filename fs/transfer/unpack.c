/*
 * Every name is made exclusively, relative to a directory that this walk made, and no call follows
 * a symlink. A directory stays private until all that it holds is in place.
 */
#include "fs/transfer/transfer.h"
#include "fs/transfer/tree/file_tree.h"
#include "fs/transfer/tree/host.h"
#include "fs/transfer/tree/xattrs.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/xattr.h>

enum { BLOCK_BYTES = 1 << 20, NUMBER_TEXT_SIZE = 40 };

struct unpacking {
    const struct unpack_options *options;
    struct file_tree *tree;
    struct host_cursor cursor;
    /* A directory in the top one, where each hard-linked file has an extra name, its anchor, until
     * its last name has been made. Further names are linked to the anchor, since the first one may
     * by then have a path too long to spell, or lie in a directory that we can no longer enter. */
    int anchors;
    char anchors_name[NUMBER_TEXT_SIZE];
    uint64_t bytes;
    uint8_t block[BLOCK_BYTES];
};

/* A file that has been made: open as `fd`, or if that is -1, `name` in the current directory. */
struct made {
    int fd;
    const char *name;
};

/* Reports that `what` of the current file, or all of it for NULL, is lost, and returns 0. An error
 * that every later file would meet too, such as a full disk, is returned to end the work. */
static int lose(struct unpacking *unpacking, int error, const char *what)
{
    if (error >= 0)
        return 0;
    if (!what && (error == -ENOSPC || error == -EDQUOT || error == -EROFS || error == -ENOMEM))
        return error;
    struct cause reason;
    struct cause cause;
    cause_set(&reason, error, "cannot restore %s: %s", what ? what : "it",
              file_tree_error_text(unpacking->tree, error));
    file_tree_blame(unpacking->tree, error, reason.text, &cause);
    unpacking->options->on_loss(unpacking->options->context, error, &cause);
    return 0;
}

static int set_owner(const struct unpacking *unpacking, struct made made, uid_t uid, gid_t gid)
{
    return host_result(
        made.fd >= 0 ? fchown(made.fd, uid, gid)
                     : fchownat(unpacking->cursor.fd, made.name, uid, gid, AT_SYMLINK_NOFOLLOW));
}

/* Returns the permissions that the file may have, given the owner that it got. */
static mode_t restore_owner(struct unpacking *unpacking, struct made made)
{
    const struct stat *stat = &unpacking->tree->file.stat;
    int error = set_owner(unpacking, made, stat->st_uid, stat->st_gid);
    if (!error)
        return stat->st_mode & ALLPERMS;
    if (error != -EPERM && error != -EINVAL)
        lose(unpacking, error, "its owner");
    mode_t unsafe = set_owner(unpacking, made, -1, stat->st_gid) ? S_ISUID | S_ISGID : S_ISUID;
    return stat->st_mode & ALLPERMS & ~unsafe;
}

static void restore_xattrs(struct unpacking *unpacking, struct made made, bool access_acl)
{
    struct reader list = xattr_reader(&unpacking->tree->file.xattrs);
    for (struct xattr xattr; xattr_take(&list, &xattr);) {
        if ((strcmp(xattr.name, ACL_ACCESS) == 0) != access_acl)
            continue;
        struct host_path path = host_path(&unpacking->cursor, made.name);
        struct rbst_bytes value = xattr.value;
        int result = made.fd >= 0 ? fsetxattr(made.fd, xattr.name, value.data, value.size, 0)
                                  : lsetxattr(path.text, xattr.name, value.data, value.size, 0);
        lose(unpacking, host_result(result), xattr.name);
    }
}

/* The owner comes first, since changing it clears capabilities. The access ACL comes after the
 * other extended attributes, since it can take away our right to set them. */
static void restore_attributes(struct unpacking *unpacking, struct made made)
{
    const struct tree_file *file = &unpacking->tree->file;
    int directory = unpacking->cursor.fd;
    mode_t mode = restore_owner(unpacking, made);
    restore_xattrs(unpacking, made, false);
    restore_xattrs(unpacking, made, true);
    if (!S_ISLNK(file->stat.st_mode)) {
        int result = made.fd >= 0 ? fchmod(made.fd, mode)
                                  : fchmodat(directory, made.name, mode, AT_SYMLINK_NOFOLLOW);
        lose(unpacking, host_result(result), "its permissions");
    }
    if (file->has_time) {
        struct timespec times[] = {{.tv_nsec = UTIME_OMIT}, file->stat.st_mtim};
        int result = made.fd >= 0 ? futimens(made.fd, times)
                                  : utimensat(directory, made.name, times, AT_SYMLINK_NOFOLLOW);
        lose(unpacking, host_result(result), "its time");
    }
}

static int write_data(struct unpacking *unpacking, int fd)
{
    struct file_tree *tree = unpacking->tree;
    struct data_run run = {0};
    int found;
    while ((found = file_tree_next_run(tree, 1, &run)) > 0) {
        for (uint64_t at = run.start; at < run.end;) {
            size_t size = min_u64(BLOCK_BYTES, run.end - at);
            TRY(file_tree_read(tree, unpacking->block, size, at));
            ssize_t written = pwrite(fd, unpacking->block, size, at);
            TRY(host_result(written));
            at += written;
            unpacking->bytes += written;
            progress_show(unpacking->options->progress, "unpacking bytes", unpacking->bytes, 0);
        }
    }
    TRY(found);
    /* The size comes last, so that a file that was cut short looks it. */
    bool whole = run.end == (uint64_t)tree->file.stat.st_size;
    return whole ? 0 : host_result(ftruncate(fd, tree->file.stat.st_size));
}

static int make_regular(struct unpacking *unpacking, const char *name)
{
    int directory = unpacking->cursor.fd;
    int fd = openat(directory, name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    TRY(host_result(fd));
    int error = write_data(unpacking, fd);
    if (!error)
        restore_attributes(unpacking, (struct made){fd, name});
    if (close(fd) < 0 && !error) /* NFS reports a full disk or quota only now */
        error = host_error();
    if (error < 0)
        unlinkat(directory, name, 0); /* a part must not pass for the whole */
    return error;
}

static int make_file(struct unpacking *unpacking, const char *name)
{
    const struct tree_file *file = &unpacking->tree->file;
    int directory = unpacking->cursor.fd;
    if (S_ISREG(file->stat.st_mode))
        return make_regular(unpacking, name);
    if (S_ISLNK(file->stat.st_mode)) {
        TRY(host_result(symlinkat(file->target, directory, name)));
    } else {
        mode_t mode = (file->stat.st_mode & S_IFMT) | 0600;
        TRY(host_result(mknodat(directory, name, mode, file->stat.st_rdev)));
    }
    restore_attributes(unpacking, (struct made){-1, name});
    return 0;
}

static int unpack_file(void *context, const char *name)
{
    struct unpacking *unpacking = context;
    const struct stat *wanted = &unpacking->tree->file.stat;
    if (wanted->st_nlink < 2)
        return make_file(unpacking, name);

    int directory = unpacking->cursor.fd;
    char number[NUMBER_TEXT_SIZE];
    snprintf(number, sizeof number, "%ju", (uintmax_t)wanted->st_ino);
    struct stat stored;
    if (fstatat(unpacking->anchors, number, &stored, AT_SYMLINK_NOFOLLOW) < 0) {
        TRY(make_file(unpacking, name));
        int result = linkat(directory, name, unpacking->anchors, number, 0);
        return lose(unpacking, host_result(result), "its hard links");
    }
    /* The last name is moved where the host can, since it may allow no further link. */
    if (stored.st_nlink >= wanted->st_nlink &&
        renameat2(unpacking->anchors, number, directory, name, RENAME_NOREPLACE) == 0)
        return 0;
    return host_result(linkat(unpacking->anchors, number, directory, name, 0));
}

static int anchors_open(struct unpacking *unpacking)
{
    uint64_t unique;
    TRY(crypto_random((uint8_t *)&unique, sizeof unique));
    snprintf(unpacking->anchors_name, sizeof unpacking->anchors_name, ".rbstfs-links-%016" PRIx64,
             unique);
    TRY(host_result(mkdirat(unpacking->cursor.fd, unpacking->anchors_name, 0700)));
    unpacking->anchors = openat(unpacking->cursor.fd, unpacking->anchors_name,
                                O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    return unpacking->anchors < 0 ? host_error() : 0;
}

/* Files are left in it if some of their names were lost, or could not be moved out. */
static int anchors_remove(struct unpacking *unpacking)
{
    AUTO_CLOSE int anchors = unpacking->anchors;
    unpacking->anchors = -1;
    CLEANUP(buffer_free) struct buffer names = {0};
    TRY(host_list(anchors, &names));
    for (size_t at = 0; at < names.size; at += strlen((const char *)names.data + at) + 1)
        TRY(host_result(unlinkat(anchors, (const char *)names.data + at, 0)));
    AUTO_CLOSE int top = openat(anchors, "..", O_PATH | O_CLOEXEC);
    TRY(host_result(top));
    return host_result(unlinkat(top, unpacking->anchors_name, AT_REMOVEDIR));
}

static int unpack_enter(void *context, const char *name)
{
    struct unpacking *unpacking = context;
    if (name) {
        TRY(host_result(mkdirat(unpacking->cursor.fd, name, 0700)));
        return host_cursor_descend(&unpacking->cursor, name);
    }
    /* These three can fail only in a folder of someone else's, which is reported on leaving it. */
    fremovexattr(unpacking->cursor.fd, ACL_DEFAULT);
    fremovexattr(unpacking->cursor.fd, ACL_ACCESS);
    fchmod(unpacking->cursor.fd, 0700);
    return anchors_open(unpacking);
}

static int unpack_leave(void *context, const char *name)
{
    struct unpacking *unpacking = context;
    AUTO_CLOSE int left = name ? host_cursor_ascend(&unpacking->cursor) : -1;
    TRY(name ? left : anchors_remove(unpacking));
    restore_attributes(unpacking, (struct made){name ? left : unpacking->cursor.fd, "."});
    return 0;
}

static int unpack_trouble(void *context, int error)
{
    return lose(context, error, NULL);
}

static int open_empty(struct host_cursor *cursor, const char *folder)
{
    if (mkdir(folder, 0700) < 0 && errno != EEXIST)
        return host_error();
    TRY(host_cursor_open(cursor, folder));
    CLEANUP(buffer_free) struct buffer names = {0};
    TRY(host_list(cursor->fd, &names));
    return names.size ? -ENOTEMPTY : 0;
}

static void unpacking_free(struct unpacking *unpacking)
{
    if (unpacking->anchors >= 0)
        anchors_remove(unpacking);
    host_cursor_close(&unpacking->cursor);
    file_tree_free_at(&unpacking->tree);
    free(unpacking);
}

DEFINE_CLEANUP(struct unpacking, unpacking_free)

int transfer_unpack(struct volume *volume, const struct unpack_options *options,
                    struct cause *cause)
{
    static const struct tree_visitor visitor = {unpack_enter, unpack_file, unpack_leave,
                                                unpack_trouble};
    CLEANUP(unpacking_free_at) struct unpacking *unpacking = calloc(1, sizeof *unpacking);
    if (!unpacking)
        return -ENOMEM;
    unpacking->options = options;
    unpacking->cursor = (struct host_cursor){.fd = -1, .parent = -1};
    unpacking->anchors = -1;
    TRY(file_tree_from_volume(volume, volume_root(volume), options->destination, &unpacking->tree));
    unpacking->tree->selection = options->selection;
    int error = open_empty(&unpacking->cursor, options->destination);
    if (error < 0) {
        const char *text = error == -ENOTEMPTY ? "the destination must be empty or new" : NULL;
        return file_tree_blame(unpacking->tree, error, text, cause);
    }
    return file_tree_walk(unpacking->tree, &visitor, unpacking, cause);
}
