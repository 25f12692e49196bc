/*
 * librbstfs: the files of an rbstfs image, with no mount, no root and no plain text on the host.
 *
 * An image is encrypted, and every byte of it follows from its header and its current contents. So
 * copies of one empty image that are given the same files, in any order and by any detour, end up
 * equal. The library stores nothing that it is not given: no time, and not the caller's identity.
 *
 * Changes. Each call makes all of its change or, if it fails, none. rbstfs_commit and rbstfs_close
 * make changes durable, and so does a thread of the library within a few seconds. A crash leaves
 * the contents after some prefix of the calls. There is no rollback.
 *
 * Paths start at the volume's root, with or without a slash; "" is the root. A name is up to 255
 * bytes, any but slash and NUL. Symlinks are followed while they stay in the volume, except as the
 * last name of a path; the calls that read follow that one too if a slash comes after it. No
 * permissions are checked: whoever has the secret may do anything.
 *
 * Memory. No call keeps a pointer that it is given. A callback runs in the caller's thread, and
 * must return: no longjmp, exception or cancellation may pass through the library.
 *
 * Errors. A call returns 0, or a count, or a negative enum rbstfs_error. More errors may be added.
 * Once the host has failed a commit, every later change fails, and the image is as after a crash.
 *
 * Threads. A volume is for one thread at a time; different volumes share nothing. Each runs a few
 * threads of its own, which block all signals, so a child of fork must not use or close it.
 *
 * Growth. A struct that starts with struct_size may gain fields at its end. Clear it, and set that
 * to its sizeof. Zero means the default in every field, and NULL in all of them. A flag or a
 * nonzero field that this release does not know is RBSTFS_UNSUPPORTED.
 *
 * Caveats:
 * - Between a change and the end of its commit, the image shows recent history to whoever has the
 *   secret. After a crash it does so until it is next opened for writing.
 * - A host that keeps overwritten blocks keeps old states of the image: a copy-on-write
 *   filesystem, a snapshot, or flash memory. See security.md.
 * - A directory loses its stored time when a name in it is added, replaced or removed. Where times
 *   are stored, the lack of one can therefore show such a change.
 * - An image has one writer or any number of readers. Mounts and the rbstfs command count.
 * - Opening with a passphrase or key file takes 256 MiB by default, for a moment, in this process.
 * - The library never prints, forks or exits, and changes nothing process-wide outside
 *   rbstfs_protect_process. No argument or image makes it abort. It does abort if OpenSSL fails
 *   with a key that it has accepted, since going on could write plain text.
 */
#ifndef RBSTFS_H
#define RBSTFS_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Errors */

enum rbstfs_error {
    RBSTFS_INVALID = -1,     /* an argument is wrong, or a secret is malformed */
    RBSTFS_UNSUPPORTED = -2, /* the image, or an argument, needs a later release */
    RBSTFS_NO_MEMORY = -3,
    RBSTFS_HOST = -4, /* the host failed or refused, and errno says how */
    RBSTFS_NOT_FOUND = -5,
    RBSTFS_EXISTS = -6,
    RBSTFS_NOT_DIRECTORY = -7,
    RBSTFS_IS_DIRECTORY = -8,
    RBSTFS_NOT_EMPTY = -9,
    RBSTFS_BAD_PATH = -10, /* a name is too long, or the path loops or leaves the volume */
    RBSTFS_FULL = -11,     /* the volume is; a full host is RBSTFS_HOST */
    RBSTFS_READ_ONLY = -12,
    RBSTFS_BUSY = -13, /* another has the image, or has changed, replaced or deleted it */
    RBSTFS_WRONG_SECRET = -14,
    RBSTFS_NOT_IMAGE = -15,
    RBSTFS_DAMAGED = -16,
    RBSTFS_NOT_CANONICAL = -17, /* the image holds more than its contents */
    RBSTFS_WRONG_ROOT = -18,
    RBSTFS_CANCELLED = -19, /* by a callback */
};

/* An error's name, such as "RBSTFS_FULL". Never NULL. */
const char *rbstfs_error_name(int error);

/* Why this thread's last failed call failed, for people. It lasts until the thread's next failure.
 * It may quote a path byte for byte, so escape it for a terminal. */
const char *rbstfs_error_message(void);

/* Secrets */

enum rbstfs_secret_kind {
    RBSTFS_PASSPHRASE = 1,   /* text, up to its first line end; it is normalised to NFC */
    RBSTFS_KEY_FILE = 2,     /* any bytes, up to 8 MiB */
    RBSTFS_RECOVERY_KEY = 3, /* as `rbstfs recovery-key` prints it */
    RBSTFS_SHARES = 4,       /* enough lines of what `rbstfs recovery-key --split` prints */
};

/* The bytes are those of the file that the command would be given. No call keeps them. */
struct rbstfs_secret {
    int kind;
    const void *bytes;
    size_t size;
};

/* The library's own copies of keys are always wiped, left out of core dumps and, as far as
 * RLIMIT_MEMLOCK allows, locked in memory. This also locks OpenSSL's copies, by replacing its
 * allocator, and forbids core dumps and tracing of the process. It is optional, and must come
 * before any other use of this library or of OpenSSL. */
int rbstfs_protect_process(void);

/* Images */

enum rbstfs_times {
    RBSTFS_TIMES_NONE = 0,     /* no time is stored, even if one is given */
    RBSTFS_TIMES_EXPLICIT = 1, /* those that are given are stored */
    RBSTFS_TIMES_FILES = 2,    /* and a mount also stores the time at which it changes a file */
};

struct rbstfs_create_options {
    uint32_t struct_size;
    uint32_t times;
    uint32_t uid; /* of the root directory, whose mode is 0755 */
    uint32_t gid;
    uint32_t kdf_memory_kib; /* the cost of Argon2id: by default 256 MiB, and 3 passes */
    uint32_t kdf_passes;
};

/* Writes an empty image under a new random key that a passphrase or key file guards. `path` is a
 * new file, or a block device that is blank. `size` is at least 16 MiB, and is rounded down to a
 * multiple of 4096. */
int rbstfs_create(const char *path, uint64_t size, const struct rbstfs_secret *secret,
                  const struct rbstfs_create_options *options);

#define RBSTFS_DIGEST_SIZE 16

enum {
    RBSTFS_OPEN_READ_ONLY = 1 << 0,
    RBSTFS_OPEN_EXPECT_ROOT = 1 << 1, /* RBSTFS_WRONG_ROOT, with nothing written, for any other */
};

struct rbstfs_open_options {
    uint32_t struct_size;
    uint32_t flags;
    uint64_t memory; /* bytes for caches and pending changes: by default 192 MiB, at least 8 MiB */
    uint64_t offset; /* where in its file the image starts; only for reading */
    uint8_t root[RBSTFS_DIGEST_SIZE]; /* the digest to expect */
};

struct rbstfs;

/* Opens an image, and recovers it from any crash: in memory alone, if it is read-only. A final
 * image, which `rbstfs handover` makes, is always opened read-only. On failure *volume is NULL. */
int rbstfs_open(const char *path, const struct rbstfs_secret *secret,
                const struct rbstfs_open_options *options, struct rbstfs **volume);

/* Makes every change so far durable, and erases all trace of how the contents came about. */
int rbstfs_commit(struct rbstfs *volume);

/* Commits, and frees the volume whatever the result. Accepts NULL. */
int rbstfs_close(struct rbstfs *volume);

/* Commits, and yields the digest that stands for all of the contents, as `rbstfs verify` does. */
int rbstfs_root_digest(struct rbstfs *volume, uint8_t digest[RBSTFS_DIGEST_SIZE]);

/* Commits, and reads the whole image to prove that it is the one image for its contents. If not,
 * that is RBSTFS_DAMAGED or RBSTFS_NOT_CANONICAL. */
int rbstfs_verify(struct rbstfs *volume);

/* Reading */

struct rbstfs_attributes {
    uint32_t struct_size;
    /* As st_mode. A new file takes only the permissions: 0644 or 0755 if the whole field is 0, so
     * give S_IFREG or S_IFDIR alone for none. */
    uint32_t mode;
    uint32_t uid;
    uint32_t gid;
    uint32_t has_mtime; /* whether a modification time is stored, or is to be */
    uint32_t mtime_nanoseconds;
    int64_t mtime_seconds;
    /* These two are ignored for a new file. */
    uint64_t size; /* in bytes; for a directory, the number of its names */
    uint64_t links;
};

/* Set attributes->struct_size first. */
int rbstfs_stat(struct rbstfs *volume, const char *path, struct rbstfs_attributes *attributes);

/* Returns 0 to go on, and anything else to end the listing, which then succeeds. It may make any
 * call but rbstfs_close; a name that it adds or removes may or may not be visited. `name` lasts
 * until it returns. */
typedef int rbstfs_visitor(void *context, const char *name);

/* Visits a directory's names in byte order. It starts at `from`, or at the first for NULL, and
 * then passes over `skip` names. Neither costs more than a search. */
int rbstfs_list(struct rbstfs *volume, const char *path, const char *from, uint64_t skip,
                rbstfs_visitor *visit, void *context);

/* Reads a regular file's bytes or, of a symlink, the text that readlink(2) gives, with no NUL.
 * Returns the count, which is short only at the end. */
int64_t rbstfs_read(struct rbstfs *volume, const char *path, uint64_t offset, void *data,
                    size_t size);

/* Changing */

enum {
    RBSTFS_NO_REPLACE = 1 << 0, /* RBSTFS_EXISTS if the name is taken */
};

/* Stores a whole file, which takes the place of anything but a directory in one step. Until then
 * the volume needs room for both. Nothing of the old file's attributes stays. */
int rbstfs_write(struct rbstfs *volume, const char *path, const void *data, size_t size,
                 const struct rbstfs_attributes *attributes, uint32_t flags);

/* Fills in up to `size` bytes and returns how many: 0 at the end, or a negative number to cancel.
 * It must not use the volume. */
typedef int64_t rbstfs_source(void *context, void *data, size_t size);

/* As rbstfs_write, for a file that need not fit in memory. */
int rbstfs_write_from(struct rbstfs *volume, const char *path, rbstfs_source *source, void *context,
                      const struct rbstfs_attributes *attributes, uint32_t flags);

/* Its parent must exist. */
int rbstfs_mkdir(struct rbstfs *volume, const char *path,
                 const struct rbstfs_attributes *attributes);

/* Removes a file of any type, or an empty directory. */
int rbstfs_remove(struct rbstfs *volume, const char *path);

/* As rename(2). */
int rbstfs_rename(struct rbstfs *volume, const char *from, const char *to, uint32_t flags);

#ifdef __cplusplus
}
#endif

#endif
