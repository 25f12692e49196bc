/*
 * A tree of files to be copied, on the host or in a volume, and the walk over it.
 *
 * An origin has a current directory, at first its top, and at most one open file.
 */
#ifndef FS_TRANSFER_ORIGIN_H
#define FS_TRANSFER_ORIGIN_H

#include "fs/format/record.h"
#include "fs/util/cleanup.h"
#include "fs/volume/volume.h"

struct origin;

struct origin_calls {
    /* Appends some or all of the current directory's names that sort after `after`, in byte order
     * and each with its NUL. Sets *more unless they are the last, and after a failure if it can go
     * on. */
    int (*list)(struct origin *origin, const char *after, struct buffer *names, bool *more);
    /* Opens a name of the current directory, or "." for itself, and sets origin->file. A
     * directory's extended attributes come only with ".". */
    int (*open)(struct origin *origin, const char *name);
    int (*descend)(struct origin *origin, const char *name);
    int (*ascend)(struct origin *origin);
    /* These two work on the open regular file, as pread and lseek do. */
    ssize_t (*read)(struct origin *origin, void *data, size_t size, uint64_t offset);
    int64_t (*seek)(struct origin *origin, uint64_t offset, int whence);
    void (*close)(struct origin *origin);
};

struct origin_file {
    struct stat stat;
    bool has_time;        /* whether the modification time is part of the contents */
    struct buffer xattrs; /* for xattrs_next, in no particular order */
    char target[TARGET_BYTES_MAX + 1];
};

struct origin {
    const struct origin_calls *calls;
    struct origin_file file;
    struct buffer path; /* where the walk is, with a NUL after its last byte */
};

/* `label` stands for the top directory in paths. The volume origin borrows `top`. */
int origin_from_host(const char *folder, struct origin **origin);
int origin_from_volume(struct volume *volume, struct inode *top, const char *label,
                       struct origin **origin);
/* The current directory of a volume origin, borrowed. */
struct inode *origin_directory(struct origin *origin);

/* Opens a path of a volume as a mount would: through symlinks, except that with `follow` unset a
 * last one is opened itself. A directory becomes the current one and `name` is ""; for anything
 * else `name` is its name there. -EXDEV if a symlink leads out of the volume. */
int origin_from_path(struct volume *volume, const char *path, bool follow, struct origin **origin,
                     char name[NAME_BYTES_MAX + 1], struct cause *cause);

/* For the two kinds of origin to call as they start. */
int origin_init(struct origin *origin, const struct origin_calls *calls, const char *label);
void origin_free(struct origin *origin);
DEFINE_CLEANUP(struct origin, origin_free)

/* A position among the names of one directory. All zero is the start. */
struct origin_listing {
    struct buffer names;
    size_t last;
    size_t next;
    bool complete;
};

/* Yields the next name of the current directory, valid until the next call, or NULL at the end. */
int origin_listing_next(struct origin *origin, struct origin_listing *listing, const char **name);
/* Makes a new listing of a volume's directory start after this name. */
int origin_listing_start_after(struct origin_listing *listing, const char *name);
void origin_listing_free(struct origin_listing *listing);

/* A run of the open file that may hold data. All zero is before the first. */
struct span {
    uint64_t start;
    uint64_t end;
};

/* Moves to the next span, widened to multiples of `unit` within the file. Returns 1, or 0 at the
 * end. */
int origin_next_span(struct origin *origin, uint64_t unit, struct span *span);
/* Reads exactly `size` bytes of the open file, or returns -EAGAIN if it has shrunk. */
int origin_read(struct origin *origin, uint8_t *data, size_t size, uint64_t offset);

/* `file` and `leave` see their file in origin->file. The top directory's name is NULL. */
struct visitor {
    int (*enter)(void *context, const char *name); /* if set: a directory, now the current one */
    int (*file)(void *context, const char *name);  /* anything but a directory */
    int (*leave)(void *context, const char *name); /* a directory, back in its parent */
    /* If set, is given each failure to list, open, enter or visit a name. Returning 0 goes on. */
    int (*trouble)(void *context, int error);
};

/* Visits the whole tree, depth first and in byte order. A cause names the path that failed. */
int origin_walk(struct origin *origin, const struct visitor *visitor, void *context,
                struct cause *cause);

/* Sets a cause from the walk's path and `text`, or else from `error`, which it returns. */
int origin_blame(const struct origin *origin, int error, const char *text, struct cause *cause);

#endif
