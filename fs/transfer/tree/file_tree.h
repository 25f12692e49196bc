/*
 * A tree of files to be copied, on the host, in a volume or in an archive, and the walk over it.
 *
 * A file tree has a current directory, at first its top, and at most one open file. A host's tree
 * can change under its reader: a name that has been listed may then be -ENOENT, and a file that is
 * no longer what it was a moment ago is -EAGAIN. In an archive, a file whose data was dropped
 * with an excluded name is -ERR_DROPPED_LINK.
 */
#ifndef FS_TRANSFER_TREE_FILE_TREE_H
#define FS_TRANSFER_TREE_FILE_TREE_H

#include "fs/format/record.h"
#include "fs/transfer/tree/selection.h"
#include "fs/util/cleanup.h"
#include "fs/volume/volume.h"

struct file_tree;

struct file_tree_calls {
    /* Appends some or all of the current directory's names that sort after `after`, in byte order
     * and each with its NUL. Sets *more unless they are the last, and after a failure if it can go
     * on. */
    int (*list)(struct file_tree *tree, const char *after, struct buffer *names, bool *more);
    /* Opens a name of the current directory, or "." for itself, and sets tree->file. A
     * directory's extended attributes come only with ".". */
    int (*open)(struct file_tree *tree, const char *name);
    int (*descend)(struct file_tree *tree, const char *name);
    int (*ascend)(struct file_tree *tree);
    int (*rewind)(struct file_tree *tree); /* makes the top the current directory */
    /* These two work on the open regular file, as pread and lseek do. */
    ssize_t (*read)(struct file_tree *tree, void *data, size_t size, uint64_t offset);
    int64_t (*seek)(struct file_tree *tree, uint64_t offset, int whence);
    /* Its status now. NULL for a tree that cannot change. */
    int (*restat)(struct file_tree *tree, struct stat *stat);
    void (*close)(struct file_tree *tree);
};

struct tree_file {
    struct stat stat;
    bool has_time;        /* whether the modification time is part of the contents */
    struct buffer xattrs; /* for xattrs_next, in no particular order */
    char target[TARGET_BYTES_MAX + 1];
};

struct file_tree {
    const struct file_tree_calls *calls;
    struct tree_file file;
    struct buffer path; /* where the walk is, with a NUL after its last byte */
    size_t label_size;  /* of the start of that path, which stands for the top */
    /* Borrowed, and may be NULL. Listings skip what it leaves out. */
    struct selection *selection;
    bool listing_failed; /* the trouble that a visitor is being given came from a listing */
};

/* Remembers each directory's first listing and repeats those names in later ones, so that a second
 * walk notices the files that have gone since the first. */
int file_tree_from_host(const char *folder, struct file_tree **tree);
/* `label` stands for the top directory in paths. It borrows `top`. */
int file_tree_from_volume(struct volume *volume, struct inode *top, const char *label,
                          struct file_tree **tree);
/* The current directory of a volume tree, borrowed. */
struct inode *file_tree_directory(struct file_tree *tree);

/* A volume's tree, moved to a path as path_resolve does it. A file there is open. */
int file_tree_from_path(struct volume *volume, const char *path, bool follow,
                        struct file_tree **tree, char name[NAME_BYTES_MAX + 1],
                        struct cause *cause);

/* Adds a user's path to those that the tree's selection takes, or fails with a cause that names it.
 * The path is literal, runs from the top, and follows no symlink. A name that is not there byte for
 * byte may have its accents composed otherwise. Exclusions must be in the selection already. */
int file_tree_select(struct file_tree *tree, const char *path, struct cause *cause);

/* For each kind of tree to call as they start. */
int file_tree_init(struct file_tree *tree, const struct file_tree_calls *calls, const char *label);
void file_tree_free(struct file_tree *tree);
DEFINE_CLEANUP(struct file_tree, file_tree_free)

/* calls->open, with the changes that the selection makes to a file. */
int file_tree_open(struct file_tree *tree, const char *name);
/* Brings the size and times of the open file up to date, in a tree that can change. */
int file_tree_renew(struct file_tree *tree);

/* Where the walk is, from the top and without the label. */
const char *file_tree_path(const struct file_tree *tree);
/* The same with a name added, for the caller to free; NULL without memory. */
char *file_tree_path_to(const struct file_tree *tree, const char *name);

static inline bool times_equal(struct timespec a, struct timespec b)
{
    return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

/* A position among the names of one directory. All zero is the start. */
struct tree_listing {
    struct buffer names;
    size_t last;
    size_t next;
    bool complete;
};

/* Yields the next name of the current directory, valid until the next call, or NULL at the end. */
int tree_listing_next(struct file_tree *tree, struct tree_listing *listing, const char **name);
/* Makes a new listing of a volume's directory start after this name. */
int tree_listing_start_after(struct tree_listing *listing, const char *name);
void tree_listing_free(struct tree_listing *listing);

/* Visits each name in the current directory of `tree` that the one of `other` lacks. The visitor
 * may remove the name. */
int file_tree_surplus(struct file_tree *tree, struct file_tree *other,
                      int (*visit)(void *context, const char *name), void *context);

/* A run of the open file that may hold data. All zero is before the first. */
struct data_run {
    uint64_t start;
    uint64_t end;
};

/* Moves to the next run, widened to multiples of `unit` within the file. Returns 1, or 0 at the
 * end. */
int file_tree_next_run(struct file_tree *tree, uint64_t unit, struct data_run *run);
/* Reads exactly `size` bytes of the open file, or returns -EAGAIN if it has shrunk. */
int file_tree_read(struct file_tree *tree, uint8_t *data, size_t size, uint64_t offset);

/* What `enter` may return, below the top, to pass over a directory. `leave` is then not called. */
enum { TREE_SKIP = 1 };

/* `file` and `leave` see their file in tree->file. The top directory's name is NULL. */
struct tree_visitor {
    int (*enter)(void *context, const char *name); /* if set: a directory, now the current one */
    int (*file)(void *context, const char *name);  /* anything but a directory */
    int (*leave)(void *context, const char *name); /* a directory, back in its parent */
    /* If set, is given each failure to list, open, enter or visit a name. Returning 0 goes on. */
    int (*trouble)(void *context, int error);
    /* If set, takes the place of `trouble` for a listed name that cannot be opened. */
    int (*missed)(void *context, const char *name, int error);
};

/* Visits the whole tree, depth first and in byte order. A cause names the path that failed. */
int file_tree_walk(struct file_tree *tree, const struct tree_visitor *visitor, void *context,
                   struct cause *cause);

/* Sets a cause from the walk's path and `text`, or else from `error`, which it returns. */
int file_tree_blame(const struct file_tree *tree, int error, const char *text, struct cause *cause);
/* Describes a visitor's trouble with a volume's tree, and what may help. */
const char *file_tree_error_text(const struct file_tree *tree, int error);

#endif
