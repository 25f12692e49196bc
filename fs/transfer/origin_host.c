/* A host folder as an origin. */
#include "fs/transfer/host.h"
#include "fs/transfer/origin.h"
#include "fs/util/hash.h"

#include <fcntl.h>
#include <string.h>

struct host_origin {
    struct origin origin;
    struct host_cursor cursor;
    int fd; /* the open file, or -1 if it is of a type that must not be opened */
};

static struct host_origin *host_of(struct origin *origin)
{
    return CONTAINER_OF(origin, struct host_origin, origin);
}

/* The host sorts nothing, so the first call yields every name. */
static int host_origin_list(struct origin *origin, const char *after, struct buffer *names,
                            bool *more)
{
    (void)after;
    *more = false;
    return host_list(host_of(origin)->cursor.fd, names);
}

/* O_NONBLOCK and the second stat are for a name that is replaced, perhaps by a FIFO, meanwhile. */
static int open_checked(struct host_origin *host, const char *name, struct stat *stat)
{
    mode_t type = stat->st_mode & S_IFMT;
    host->fd = openat(host->cursor.fd, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    TRY(host_result(host->fd));
    TRY(host_result(fstat(host->fd, stat)));
    return (stat->st_mode & S_IFMT) == type ? 0 : -EAGAIN;
}

static int read_target(int directory, const char *name, struct origin_file *file)
{
    ssize_t length = readlinkat(directory, name, file->target, sizeof file->target);
    TRY(host_result(length));
    if (length > TARGET_BYTES_MAX)
        return -ENAMETOOLONG;
    file->target[length] = '\0';
    return 0;
}

static int host_origin_open(struct origin *origin, const char *name)
{
    struct host_origin *host = host_of(origin);
    struct origin_file *file = &origin->file;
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
    if (origin->path.size < PATH_MAX)
        return host_read_xattrs(host->fd, (const char *)origin->path.data, &file->xattrs);
    struct host_path path = host_path(&host->cursor, name);
    return host_read_xattrs(host->fd, path.text, &file->xattrs);
}

static int host_origin_descend(struct origin *origin, const char *name)
{
    return host_cursor_descend(&host_of(origin)->cursor, name);
}

static int host_origin_ascend(struct origin *origin)
{
    AUTO_CLOSE int left = host_cursor_ascend(&host_of(origin)->cursor);
    return left < 0 ? left : 0;
}

static ssize_t host_origin_read(struct origin *origin, void *data, size_t size, uint64_t offset)
{
    return host_result(pread(host_of(origin)->fd, data, size, offset));
}

/* On a filesystem that cannot report holes, a file has none. */
static int64_t host_origin_seek(struct origin *origin, uint64_t offset, int whence)
{
    int64_t found = host_result(lseek(host_of(origin)->fd, offset, whence));
    if (found != -EINVAL && found != -ENOTSUP)
        return found;
    return whence == SEEK_DATA ? (int64_t)offset : origin->file.stat.st_size;
}

static void host_origin_close(struct origin *origin)
{
    close_at(&host_of(origin)->fd);
    host_cursor_close(&host_of(origin)->cursor);
}

static const struct origin_calls HOST_CALLS = {
    .list = host_origin_list,
    .open = host_origin_open,
    .descend = host_origin_descend,
    .ascend = host_origin_ascend,
    .read = host_origin_read,
    .seek = host_origin_seek,
    .close = host_origin_close,
};

int origin_from_host(const char *folder, struct origin **origin)
{
    struct host_origin *host = malloc(sizeof *host);
    if (!host)
        return -ENOMEM;
    *host = (struct host_origin){.cursor = {.fd = -1, .parent = -1}, .fd = -1};
    CLEANUP(origin_free_at) struct origin *made = &host->origin;
    TRY(origin_init(made, &HOST_CALLS, folder));
    TRY(host_cursor_open(&host->cursor, folder));
    *origin = TAKE(made);
    return 0;
}
