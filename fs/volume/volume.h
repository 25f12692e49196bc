/*
 * A volume: POSIX files and directories on a store, with no FUSE.
 *
 * Changes gather in memory and are committed as snapshots of the whole volume, so a crash leaves
 * the contents after some prefix of the calls. A call that its commit could not make, for
 * want of room or of a readable block, fails by itself and changes nothing; body/partial.h has the
 * one exception.
 * After a failed commit every change returns -EROFS and volume_sync returns the failure.
 *
 * Calls are thread-safe, and one that waits holds up no other. They check no permissions. Damage is
 * -ERR_DAMAGED. Names are C strings of any bytes. Each call that yields an inode takes a hold on
 * it, which volume_forget gives back; the root needs none, and volume_close drops them all.
 */
#ifndef FS_VOLUME_VOLUME_H
#define FS_VOLUME_VOLUME_H

#include "fs/store/store.h"

#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/types.h>

#define VOLUME_MEMORY_DEFAULT ((size_t)192 << 20)
#define LINKS_MAX 65000u

#define ACL_ACCESS "system.posix_acl_access"
#define ACL_DEFAULT "system.posix_acl_default"

struct volume;
struct inode;

/* Writes every page but the headers: an empty volume whose root directory has this owner. */
int volume_format(const struct medium *medium, uid_t uid, gid_t gid,
                  const struct progress *progress);

/* The charged pages beyond which a volume refuses to grow. The rest keeps deletion working. */
uint64_t volume_capacity(const struct geometry *geometry);
/* Whether no call would be refused on the way to this many, whatever they are pages of, with this
 * many keys in the link tree. */
bool volume_surely_takes(const struct geometry *geometry, uint64_t pages, uint64_t link_keys);

struct footprint {
    uint64_t pages;        /* charged */
    uint64_t link_reserve; /* pages kept free, to rewrite the link tree */
};

struct footprint volume_footprint(struct volume *volume);
/* Whether a volume could have come to hold this: renames and the like go beyond its capacity. */
bool volume_may_hold(const struct geometry *geometry, struct footprint footprint);

struct volume_options {
    bool read_only;
    /* Runs threads that seal, prefetch and commit by the clock. Without them, the device is used
     * only within calls, and the same calls make the same writes. */
    bool background;
    bool no_atime; /* reading leaves access times alone */
    bool no_acls;  /* new files inherit no ACL, and a change takes a file's capabilities away */
    /* A time that is not stored lasts only while its inode is held, and so takes no memory. So does
     * the number of a regular file that has one name and was not made under it. */
    bool transient_times;
    /* Growth may use the reserves, as far as any mount could have filled them. */
    bool packs_tightly;
    size_t memory; /* for caches and unwritten changes; 0 for the default */
    /* If set, a root digest of LABEL_SIZE bytes; any other is -ERR_WRONG_ROOT, with nothing
     * written. */
    const uint8_t *expect_root;
    /* If set, is told once why the volume has turned read-only. */
    void (*on_failure)(void *context, const char *cause);
    void *context;
};

/* Opens a volume, first recovering it from any crash unless it is read-only. Borrows `medium`. */
int volume_open(const struct medium *medium, const struct volume_options *options,
                struct volume **volume, struct cause *cause);
/* Brings the image to rest and frees the volume, whatever the result. Accepts NULL. */
int volume_close(struct volume *volume);

/* Lets a server give other work to other threads while one call waits. The calling thread runs
 * `before` when its call is about to wait, for the device, a commit or long computing, and `after`
 * before it returns or runs a visitor. Neither runs under the volume's lock. */
struct volume_waiter {
    void (*before)(void *context);
    void (*after)(void *context);
    void *context;
};

/* Copies the waiter; NULL is none. No call may be in progress. */
void volume_set_waiter(struct volume *volume, const struct volume_waiter *waiter);

/* Says that small calls are coming beside large writes, whose speed then matters less than theirs.
 * It lasts a second, and takes no lock. */
void volume_favour_small_calls(struct volume *volume);

/* Makes all changes durable. */
int volume_sync(struct volume *volume);
/* Also makes the image canonical, unless a deleted file is still open. -ERR_UNERASED, from
 * volume_close too, if all is durable but damage keeps deleted data from being erased. */
int volume_rest(struct volume *volume);
/* Brings the image to rest and keeps it so: reads go on, and changes wait. Each pause that succeeds
 * is ended by one volume_resume, which any thread may call. */
int volume_pause(struct volume *volume);
void volume_resume(struct volume *volume);
/* As of the last commit. */
void volume_root_digest(struct volume *volume, uint8_t digest[LABEL_SIZE]);
/* Whether changes wait for a pause to end. Takes no lock. */
bool volume_is_paused(const struct volume *volume);
bool volume_has_open_orphans(struct volume *volume);
void volume_statfs(struct volume *volume, struct statvfs *out);

/* Names */

struct inode *volume_root(struct volume *volume);
int volume_lookup(struct volume *volume, struct inode *directory, const char *name,
                  struct inode **inode);
/* Tells apart the inodes that have had one address during this mount. Takes no lock. */
uint32_t volume_generation(const struct inode *inode);
void volume_hold(struct volume *volume, struct inode *inode);
void volume_forget(struct volume *volume, struct inode *inode, uint64_t holds);

struct new_file {
    mode_t mode;  /* type and permissions */
    mode_t umask; /* applies unless the directory has a default ACL */
    uid_t uid;
    gid_t gid; /* applies unless the directory is setgid */
    dev_t device;
    const char *target; /* of a symlink */
};

/* With a NULL name, it makes a regular file that has none, as O_TMPFILE does. Until its last open
 * is released, volume_link can give it one. */
int volume_create(struct volume *volume, struct inode *directory, const char *name,
                  const struct new_file *file, struct inode **inode);
/* Takes no hold. */
int volume_link(struct volume *volume, struct inode *inode, struct inode *directory,
                const char *name);
/* The same, but in one step it takes the name from any file that has it. */
int volume_link_over(struct volume *volume, struct inode *inode, struct inode *directory,
                     const char *name);
int volume_unlink(struct volume *volume, struct inode *directory, const char *name);
int volume_rmdir(struct volume *volume, struct inode *directory, const char *name);
/* `flags` as for renameat2: 0, RENAME_NOREPLACE or RENAME_EXCHANGE. */
int volume_rename(struct volume *volume, struct inode *from, const char *from_name,
                  struct inode *to, const char *to_name, unsigned flags);
/* A rename that leaves a character device 0:0 with this owner at the old name. */
int volume_whiteout(struct volume *volume, struct inode *from, const char *from_name,
                    struct inode *to, const char *to_name, unsigned flags, uid_t uid, gid_t gid);

/* Listings */

struct listed {
    const char *name;
    struct inode *inode; /* NULL if it cannot be read; only the type in `stat` is then set */
    struct stat stat;
};

enum list_verdict {
    LIST_NEXT, /* go on */
    LIST_HOLD, /* take a hold on the inode, and go on */
    LIST_STOP,
};

/* Returns a verdict or a negative errno. It must not call into the volume. */
typedef int volume_visit(void *context, const struct listed *entry);

/* Visits the entries from `from` on (NULL for all) in byte order of their names. */
int volume_list(struct volume *volume, struct inode *directory, const char *from,
                volume_visit *visit, void *context);
/* Counts the names below `name`, or all of them for NULL. */
int volume_rank(struct volume *volume, struct inode *directory, const char *name, uint64_t *rank);
/* Copies out the name that has `rank` names below it, or returns -ENOENT. */
int volume_select(struct volume *volume, struct inode *directory, uint64_t rank, char name[256]);
/* The inode number of a directory's "..". */
ino_t volume_parent_number(struct volume *volume, struct inode *directory);

/* Attributes */

void volume_stat(struct volume *volume, struct inode *inode, struct stat *out);
/* Whether the image stores this inode's modification time. */
bool volume_time_is_stored(struct volume *volume, struct inode *inode);

enum {
    SET_MODE = 1 << 0,
    SET_UID = 1 << 1,
    SET_GID = 1 << 2,
    SET_SIZE = 1 << 3,
    SET_ATIME = 1 << 4, /* a time may be UTIME_NOW */
    SET_MTIME = 1 << 5,
};

int volume_setattr(struct volume *volume, struct inode *inode, unsigned which,
                   const struct stat *values);

/* These two return the size, as getxattr and listxattr do. */
ssize_t volume_getxattr(struct volume *volume, struct inode *inode, const char *name, void *value,
                        size_t size);
ssize_t volume_listxattr(struct volume *volume, struct inode *inode, char *list, size_t size);
/* A flag for volume_setxattr: if the attribute is set, the setgid bit goes too. */
#define XATTR_DROP_SETGID 0x100
/* `flags` as for setxattr, or that one. Setting an access ACL sets the mode to match. */
int volume_setxattr(struct volume *volume, struct inode *inode, const char *name, const void *value,
                    size_t size, int flags);
int volume_removexattr(struct volume *volume, struct inode *inode, const char *name);

/* Data */

/* A file whose last name has gone keeps its data until the first commit after its last open is
 * released; from then on using the data is -ESTALE. A file that has a name needs no open. */
int volume_file_open(struct volume *volume, struct inode *inode);
void volume_file_release(struct volume *volume, struct inode *inode);
bool volume_file_is_open(struct volume *volume, struct inode *inode);

/* Reads a regular file, or the target of a symlink. Short only at the end. */
ssize_t volume_read(struct volume *volume, struct inode *inode, void *data, size_t size,
                    uint64_t offset);
/* Whether a read at this offset would wait for the device, and for which object. */
bool volume_read_would_wait(struct volume *volume, struct inode *inode, uint64_t offset,
                            struct ref *missing);
/* Reads up to VOLUME_FETCH_MAX such objects into the cache together. Errors are left to the reads.
 */
#define VOLUME_FETCH_MAX 16
void volume_fetch(struct volume *volume, const struct ref *missing, size_t count);
/* May be short when the volume fills. A crash keeps or loses each MiB whole or, on a nearly full
 * volume, each chunk. `mapped` is for the pages of a mapping, which the kernel writes late, and
 * takes for written unless it gets an error. Such a write fails rather than be short, and leaves a
 * modification time that was set while the file was open. */
ssize_t volume_write(struct volume *volume, struct inode *inode, const void *data, size_t size,
                     uint64_t offset, bool mapped);
/* `mode` as for fallocate. Allocating sets room aside until the volume is closed. */
int volume_fallocate(struct volume *volume, struct inode *inode, int mode, uint64_t offset,
                     uint64_t size);
/* `whence` is SEEK_DATA or SEEK_HOLE. */
int64_t volume_seek(struct volume *volume, struct inode *inode, uint64_t offset, int whence);
/* Copies a range, sharing whole chunks. May be short. */
ssize_t volume_copy(struct volume *volume, struct inode *from, uint64_t from_offset,
                    struct inode *to, uint64_t to_offset, size_t size);

#endif
