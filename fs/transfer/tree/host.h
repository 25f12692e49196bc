/* Moving about a host directory tree of any depth with two descriptors, following no symlink. */
#ifndef FS_TRANSFER_TREE_HOST_H
#define FS_TRANSFER_TREE_HOST_H

#include "fs/util/bytes.h"
#include "fs/util/vector.h"

#include <errno.h>
#include <limits.h>
#include <sys/types.h>

struct host_identity {
    dev_t device;
    ino_t number;
};

struct host_cursor {
    int fd;                             /* the current directory */
    int parent;                         /* or -1, if it has to be found through ".." */
    VECTOR(struct host_identity) trail; /* which directory each one above is */
};

/* Whatever the result, the cursor must be closed. */
int host_cursor_open(struct host_cursor *cursor, const char *folder);
int host_cursor_descend(struct host_cursor *cursor, const char *name);
/* Returns the descriptor of the directory just left, for the caller to close. -EAGAIN if that
 * directory has been moved, since its ".." could then be anywhere. */
int host_cursor_ascend(struct host_cursor *cursor);
void host_cursor_close(struct host_cursor *cursor);

/* A path for the calls that take no directory descriptor. It goes through /proc. */
struct host_path {
    char text[NAME_MAX + 32];
};

struct host_path host_path(const struct host_cursor *cursor, const char *name);

/* Appends the `count` names in `found`, each with its NUL, in byte order. */
int names_sort(const struct buffer *found, size_t count, struct buffer *names);
/* Appends every name in a directory, in byte order and each with its NUL. */
int host_list(int directory, struct buffer *names);

/* Appends a file's extended attributes, for xattrs_next. Uses `fd`, or `path` if that is -1. */
int host_read_xattrs(int fd, const char *path, struct buffer *xattrs);

/* The negative errno of the system call that has just failed. A host's checksum failure must not
 * pass for damage to the image. */
static inline int host_error(void)
{
    return errno == EBADMSG ? -EIO : -errno;
}

/* A system call's result, with a failure as host_error gives it. */
static inline int64_t host_result(int64_t result)
{
    return result < 0 ? host_error() : result;
}

#endif
