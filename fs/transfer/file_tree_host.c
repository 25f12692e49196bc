/* A host folder as a file tree. */
#include "fs/transfer/file_tree.h"
#include "fs/transfer/host.h"
#include "fs/util/hash.h"

#include <fcntl.h>
#include <string.h>

struct host_tree {
    struct file_tree tree;
    struct host_cursor cursor;
    int fd; /* the open file, or -1 if it is of a type that must not be opened */
};

static struct host_tree *host_of(struct file_tree *tree)
{
    return CONTAINER_OF(tree, struct host_tree, tree);
}

/* The host sorts nothing, so the first call yields every name. */
static int host_tree_list(struct file_tree *tree, const char *after, struct buffer *names,
                          bool *more)
{
    (void)after;
    *more = false;
    return host_list(host_of(tree)->cursor.fd, names);
}

/* O_NONBLOCK and the second stat are for a name that is replaced, perhaps by a FIFO, meanwhile. */
static int open_checked(struct host_tree *host, const char *name, struct stat *stat)
{
    mode_t type = stat->st_mode & S_IFMT;
    host->fd = openat(host->cursor.fd, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    TRY(host_result(host->fd));
    TRY(host_result(fstat(host->fd, stat)));
    return (stat->st_mode & S_IFMT) == type ? 0 : -EAGAIN;
}

static int read_target(int directory, const char *name, struct tree_file *file)
{
    ssize_t length = readlinkat(directory, name, file->target, sizeof file->target);
    TRY(host_result(length));
    if (length > TARGET_BYTES_MAX)
        return -ENAMETOOLONG;
    file->target[length] = '\0';
    return 0;
}

static int host_tree_open(struct file_tree *tree, const char *name)
{
    struct host_tree *host = host_of(tree);
    struct tree_file *file = &tree->file;
    close_at(&host->fd);
    host->fd = -1;
    file->has_time = true;
    file->xattrs.size = 0;
    if (strcmp(name, ".") == 0) {
        TRY(host_result(fstat(host->cursor.fd, &file->stat)));
        return host_read_xattrs(host->cursor.fd, NULL, &file->xattrs);
    }

    TRY(host_result(fstatat(host->cursor.fd, name, &file->stat, AT_SYMLINK_NOFOLLOW)));
    if (S_ISDIR(file->stat.st_mode))
        return 0;
    if (S_ISREG(file->stat.st_mode))
        TRY(open_checked(host, name, &file->stat));
    if (S_ISLNK(file->stat.st_mode))
        TRY(read_target(host->cursor.fd, name, file));
    if (tree->path.size < PATH_MAX)
        return host_read_xattrs(host->fd, (const char *)tree->path.data, &file->xattrs);
    struct host_path path = host_path(&host->cursor, name);
    return host_read_xattrs(host->fd, path.text, &file->xattrs);
}

static int host_tree_descend(struct file_tree *tree, const char *name)
{
    return host_cursor_descend(&host_of(tree)->cursor, name);
}

static int host_tree_ascend(struct file_tree *tree)
{
    AUTO_CLOSE int left = host_cursor_ascend(&host_of(tree)->cursor);
    return left < 0 ? left : 0;
}

static ssize_t host_tree_read(struct file_tree *tree, void *data, size_t size, uint64_t offset)
{
    return host_result(pread(host_of(tree)->fd, data, size, offset));
}

/* On a filesystem that cannot report holes, a file has none. */
static int64_t host_tree_seek(struct file_tree *tree, uint64_t offset, int whence)
{
    int64_t found = host_result(lseek(host_of(tree)->fd, offset, whence));
    if (found != -EINVAL && found != -ENOTSUP)
        return found;
    return whence == SEEK_DATA ? (int64_t)offset : tree->file.stat.st_size;
}

static void host_tree_close(struct file_tree *tree)
{
    close_at(&host_of(tree)->fd);
    host_cursor_close(&host_of(tree)->cursor);
}

static const struct file_tree_calls HOST_CALLS = {
    .list = host_tree_list,
    .open = host_tree_open,
    .descend = host_tree_descend,
    .ascend = host_tree_ascend,
    .read = host_tree_read,
    .seek = host_tree_seek,
    .close = host_tree_close,
};

int file_tree_from_host(const char *folder, struct file_tree **tree)
{
    struct host_tree *host = malloc(sizeof *host);
    if (!host)
        return -ENOMEM;
    *host = (struct host_tree){.cursor = {.fd = -1, .parent = -1}, .fd = -1};
    CLEANUP(file_tree_free_at) struct file_tree *made = &host->tree;
    TRY(file_tree_init(made, &HOST_CALLS, folder));
    TRY(host_cursor_open(&host->cursor, folder));
    *tree = TAKE(made);
    return 0;
}
