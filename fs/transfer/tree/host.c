#include "fs/transfer/tree/host.h"

#include "fs/transfer/tree/xattrs.h"
#include "fs/util/cleanup.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>

#define DIRECTORY_FLAGS (O_RDONLY | O_DIRECTORY | O_CLOEXEC)

DEFINE_CLEANUP(DIR, closedir)

int host_cursor_open(struct host_cursor *cursor, const char *folder)
{
    *cursor = (struct host_cursor){.fd = open(folder, DIRECTORY_FLAGS), .parent = -1};
    return cursor->fd < 0 ? host_error() : 0;
}

int host_cursor_descend(struct host_cursor *cursor, const char *name)
{
    struct stat here;
    TRY(host_result(fstat(cursor->fd, &here)));
    TRY(vector_push(&cursor->trail, (struct host_identity){here.st_dev, here.st_ino}));
    int child = openat(cursor->fd, name, DIRECTORY_FLAGS | O_NOFOLLOW);
    if (child < 0) {
        cursor->trail.count--;
        return host_error();
    }
    close_at(&cursor->parent);
    cursor->parent = cursor->fd;
    cursor->fd = child;
    return 0;
}

/* Opening ".." needs the right to search the current directory. The parent is kept open until a
 * descent goes further down, so ".." is used only where a descent has shown that we have it. */
int host_cursor_ascend(struct host_cursor *cursor)
{
    if (cursor->parent < 0)
        cursor->parent = openat(cursor->fd, "..", DIRECTORY_FLAGS);
    TRY(host_result(cursor->parent));
    struct stat found;
    TRY(host_result(fstat(cursor->parent, &found)));
    struct host_identity expected = cursor->trail.items[--cursor->trail.count];
    if (found.st_dev != expected.device || found.st_ino != expected.number)
        return -EAGAIN;

    int left = cursor->fd;
    cursor->fd = cursor->parent;
    cursor->parent = -1;
    return left;
}

void host_cursor_close(struct host_cursor *cursor)
{
    close_at(&cursor->fd);
    close_at(&cursor->parent);
    vector_free(&cursor->trail);
}

struct host_path host_path(const struct host_cursor *cursor, const char *name)
{
    struct host_path path;
    snprintf(path.text, sizeof path.text, "/proc/self/fd/%d/%s", cursor->fd, name);
    return path;
}

static int read_names(int directory, struct buffer *names, size_t *count)
{
    int fd = fcntl(directory, F_DUPFD_CLOEXEC, 0);
    TRY(host_result(fd));
    CLEANUP(closedir_at) DIR *stream = fdopendir(fd);
    if (!stream) {
        close(fd);
        return -ENOMEM;
    }
    rewinddir(stream);
    for (;;) {
        errno = 0;
        const struct dirent *entry = readdir(stream);
        if (!entry)
            return errno ? host_error() : write_end(names);
        if (strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0)
            continue;
        size_t size = strlen(entry->d_name);
        if (size > NAME_BYTES_MAX)
            return -ENAMETOOLONG;
        write_bytes(names, entry->d_name, size + 1);
        ++*count;
    }
}

static int compare_names(const void *a, const void *b)
{
    return strcmp(*(const char *const *)a, *(const char *const *)b);
}

int names_sort(const struct buffer *found, size_t count, struct buffer *names)
{
    AUTO_FREE const char **order = calloc(count + 1, sizeof *order);
    if (!order)
        return -ENOMEM;
    for (size_t i = 0, at = 0; i < count; at += strlen(order[i++]) + 1)
        order[i] = (const char *)found->data + at;
    qsort(order, count, sizeof *order, compare_names);
    for (size_t i = 0; i < count; i++)
        write_bytes(names, order[i], strlen(order[i]) + 1);
    return write_end(names);
}

int host_list(int directory, struct buffer *names)
{
    CLEANUP(buffer_free) struct buffer found = {0};
    size_t count = 0;
    TRY(read_names(directory, &found, &count));
    return names_sort(&found, count, names);
}

static ssize_t list_xattrs(int fd, const char *path, char *list, size_t size)
{
    return host_result(fd >= 0 ? flistxattr(fd, list, size) : llistxattr(path, list, size));
}

static ssize_t get_xattr(int fd, const char *path, const char *name, uint8_t *value)
{
    return host_result(fd >= 0 ? fgetxattr(fd, name, value, XATTR_VALUE_MAX)
                               : lgetxattr(path, name, value, XATTR_VALUE_MAX));
}

int host_read_xattrs(int fd, const char *path, struct buffer *xattrs)
{
    ssize_t size = list_xattrs(fd, path, NULL, 0);
    if (size <= 0)
        return size == -ENOTSUP ? 0 : (int)size;
    AUTO_FREE char *list = malloc(XATTR_LIST_MAX);
    AUTO_FREE uint8_t *value = malloc(XATTR_VALUE_MAX);
    if (!list || !value)
        return -ENOMEM;
    size = list_xattrs(fd, path, list, XATTR_LIST_MAX);
    TRY(size);
    for (const char *name = list; name < list + size; name += strlen(name) + 1) {
        ssize_t length = xattr_is_portable(name) ? get_xattr(fd, path, name, value) : -ENODATA;
        if (length == -ENODATA)
            continue;
        TRY(length);
        xattr_write(&(struct rbst_entry){{(const uint8_t *)name, strlen(name)}, {value, length}},
                    xattrs);
    }
    return write_end(xattrs);
}
