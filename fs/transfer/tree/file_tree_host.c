/* A host folder as a file tree. */
#include "fs/transfer/tree/file_tree.h"
#include "fs/transfer/tree/host.h"
#include "fs/util/hash.h"

#include <fcntl.h>
#include <string.h>

enum { OPEN_ATTEMPTS = 3 };

/* The names that a directory had when it was first listed. */
struct first_listing {
    struct hash_link link;
    uint64_t path_hash;
    size_t size;
    char names[];
};

struct host_tree {
    struct file_tree tree;
    int top;
    struct host_cursor cursor;
    int fd; /* the open file, or -1 if it is of a type that must not be opened */
    struct hash_table first_listings;
};

static struct host_tree *host_of(struct file_tree *tree)
{
    return CONTAINER_OF(tree, struct host_tree, tree);
}

static uint64_t hash_listing(const struct hash_link *link)
{
    return CONTAINER_OF(link, struct first_listing, link)->path_hash;
}

static void free_listing(struct hash_link *link)
{
    free(CONTAINER_OF(link, struct first_listing, link));
}

/* The current directory's first listing, which is `now` if it has had none. NULL without memory. */
static struct first_listing *first_listing(struct host_tree *host, const struct buffer *now)
{
    uint64_t hash = hash_bytes(0, host->tree.path.data, host->tree.path.size);
    for (struct hash_link *at = hash_chain(&host->first_listings, hash); at; at = at->next) {
        if (hash_listing(at) == hash)
            return CONTAINER_OF(at, struct first_listing, link);
    }
    struct first_listing *first = malloc(sizeof *first + now->size);
    if (!first)
        return NULL;
    *first = (struct first_listing){.path_hash = hash, .size = now->size};
    if (now->size)
        memcpy(first->names, now->data, now->size);
    hash_insert(&host->first_listings, &first->link);
    return first;
}

/* The host sorts nothing, so the first call yields every name. */
static int host_tree_list(struct file_tree *tree, const char *after, struct buffer *names,
                          bool *more)
{
    (void)after;
    *more = false;
    CLEANUP(buffer_free) struct buffer now = {0};
    TRY(host_list(host_of(tree)->cursor.fd, &now));
    const struct first_listing *first = first_listing(host_of(tree), &now);
    if (!first)
        return -ENOMEM;
    const char *present = (const char *)now.data;
    for (size_t i = 0, j = 0; i < first->size || j < now.size;) {
        int order = i == first->size ? 1
                    : j == now.size  ? -1
                                     : strcmp(first->names + i, present + j);
        const char *name = order < 0 ? first->names + i : present + j;
        size_t size = strlen(name) + 1;
        write_bytes(names, name, size);
        i += order <= 0 ? size : 0;
        j += order >= 0 ? size : 0;
    }
    return write_end(names);
}

/* Turns what a call says of a name that no longer has the expected type into -EAGAIN. */
static int if_replaced(int error)
{
    return error == -ELOOP || error == -ENOTDIR || error == -ENXIO ? -EAGAIN : error;
}

/* O_NONBLOCK and the second stat are for a name that is replaced, perhaps by a FIFO, meanwhile. */
static int open_checked(struct host_tree *host, const char *name, struct stat *stat)
{
    mode_t type = stat->st_mode & S_IFMT;
    host->fd = openat(host->cursor.fd, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    TRY(if_replaced(host_result(host->fd)));
    TRY(host_result(fstat(host->fd, stat)));
    return (stat->st_mode & S_IFMT) == type ? 0 : -EAGAIN;
}

static int read_target(int directory, const char *name, struct tree_file *file)
{
    ssize_t length = readlinkat(directory, name, file->target, sizeof file->target);
    if (length < 0)
        return errno == EINVAL ? -EAGAIN : host_error();
    if ((size_t)length > TARGET_BYTES_MAX)
        return -ENAMETOOLONG;
    file->target[length] = '\0';
    return 0;
}

static int open_once(struct file_tree *tree, const char *name)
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

static int host_tree_open(struct file_tree *tree, const char *name)
{
    int error = -EAGAIN;
    for (int attempt = 0; error == -EAGAIN && attempt < OPEN_ATTEMPTS; attempt++)
        error = open_once(tree, name);
    return error;
}

static int host_tree_descend(struct file_tree *tree, const char *name)
{
    return if_replaced(host_cursor_descend(&host_of(tree)->cursor, name));
}

static int host_tree_ascend(struct file_tree *tree)
{
    AUTO_CLOSE int left = host_cursor_ascend(&host_of(tree)->cursor);
    return left < 0 ? left : 0;
}

static int host_tree_rewind(struct file_tree *tree)
{
    struct host_tree *host = host_of(tree);
    host_cursor_close(&host->cursor);
    host->cursor = (struct host_cursor){.fd = fcntl(host->top, F_DUPFD_CLOEXEC, 0), .parent = -1};
    return host->cursor.fd < 0 ? host_error() : 0;
}

static int host_tree_restat(struct file_tree *tree, struct stat *stat)
{
    return host_result(fstat(host_of(tree)->fd, stat));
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
    close_at(&host_of(tree)->top);
    host_cursor_close(&host_of(tree)->cursor);
    hash_free(&host_of(tree)->first_listings, free_listing);
}

static const struct file_tree_calls HOST_CALLS = {
    .list = host_tree_list,
    .open = host_tree_open,
    .descend = host_tree_descend,
    .ascend = host_tree_ascend,
    .rewind = host_tree_rewind,
    .read = host_tree_read,
    .seek = host_tree_seek,
    .restat = host_tree_restat,
    .close = host_tree_close,
};

int file_tree_from_host(const char *folder, struct file_tree **tree)
{
    struct host_tree *host = malloc(sizeof *host);
    if (!host)
        return -ENOMEM;
    *host = (struct host_tree){.top = -1, .cursor = {.fd = -1, .parent = -1}, .fd = -1};
    CLEANUP(file_tree_free_at) struct file_tree *made = &host->tree;
    TRY(file_tree_init(made, &HOST_CALLS, folder));
    TRY(hash_init(&host->first_listings, hash_listing));
    host->top = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    TRY(host_result(host->top));
    TRY(host_tree_rewind(made));
    *tree = TAKE(made);
    return 0;
}
