/*
 * Inodes and their names in memory.
 *
 * An inode stays while it is held, while it has names in memory below it, while it has changes that
 * are not in a snapshot, and while fallocate has room set aside for it. Any other can be loaded
 * again, with what numbers.h has kept of it.
 * The caller holds the volume's lock.
 */
#ifndef FS_VOLUME_INODES_INODE_H
#define FS_VOLUME_INODES_INODE_H

#include "fs/util/hash.h"
#include "fs/util/vector.h"
#include "fs/volume/body/content.h"
#include "fs/volume/inodes/cost.h"
#include "fs/volume/inodes/reservation.h"
#include "fs/volume/tree/tree.h"
#include "fs/volume/volume.h"

/* A name in a directory. One with no inode has been removed, or has yet to be given one. */
struct dentry {
    struct hash_link link;
    struct inode *parent;
    struct inode *inode;
    struct dentry *next_name; /* of the same inode */
    struct dentry *previous_name;
    struct dentry *next_dirty; /* in the same directory; if any is, so is the directory's own */
    bool stored : 1;           /* the directory's stored tree has this name */
    bool dirty : 1;            /* its entry has changed since the last snapshot */
    bool passing : 1;          /* but only because something further down has */
    bool captured : 1; /* a snapshot has taken its entry, which is not in the stored tree yet */
    bool arrived : 1;  /* a hard link that the stored link tree does not have yet */
    uint8_t length;
    char name[];
};

typedef VECTOR(struct dentry *) dentry_vector;

/* The dentries whose names a directory's stored tree lacks, kept for listings. */
struct additions {
    dentry_vector dentries; /* the first `sorted` of them in order */
    size_t sorted;
    struct dentry *newest; /* of the dirty ones that have been looked at */
};

struct directory {
    struct stored_tree stored;
    uint64_t entries; /* these three include the pending changes */
    uint64_t subdirectories;
    uint64_t linked;
    uint64_t dentries;     /* in memory */
    struct dentry *dirty;  /* the newest first */
    struct dentry *cursor; /* where a walk of the dirty directories has got to */
    struct tree_changes unstored;
    struct additions additions;
    uint32_t captured; /* dentries; not 0 while a snapshot rebuilds the tree */
    uint32_t rebuild;  /* then its index in that snapshot */
    bool listed;       /* these four guide prefetching */
    bool prefetched;
    uint32_t files_read;
    uint32_t entries_read;

    struct path_id id;
    uint64_t id_epoch;   /* `id` is valid while this is the links' path_epoch */
    struct inode *trail; /* the way back down, while ids are worked out */
};

/* What few inodes have. */
struct extras {
    struct content xattrs;
    struct link_set *set;
    struct reservation reservation;
};

enum { ATIME, MTIME, CTIME, TIMES };

struct inode_number {
    struct hash_link link;
    uint64_t value;
};

struct inode {
    struct inode_number number;
    uint64_t holds;
    union {
        struct dentry *names;      /* those in memory; the root has none */
        struct inode *next_orphan; /* once `links` is 0 */
    };
    struct extras *extras;
    union {
        struct content data; /* of a regular file or symlink */
        struct directory *directory;
        dev_t device;
    };
    int64_t seconds[TIMES];
    uint32_t nanoseconds[TIMES];
    uint32_t uid;
    uint32_t gid;
    uint32_t links; /* all its names; 1 for a directory */
    uint32_t opens; /* each is also a hold */
    uint32_t generation;
    uint16_t mode;
    bool changed : 1;
    bool moved : 1;       /* its number is in the volume's `moved` */
    bool time_stored : 1; /* the modification time is part of the contents */
    bool time_pinned : 1; /* it was set by value while the file was open */
    bool linkable : 1;    /* an orphan that was made with no name, and may be given one */
    bool erased : 1;      /* an orphan whose data has gone */
};

static inline bool inode_has_data(const struct inode *inode)
{
    return S_ISREG(inode->mode) || S_ISLNK(inode->mode);
}

/* The directory that a directory is in, or NULL. */
static inline struct inode *inode_parent(const struct inode *directory)
{
    return directory->links && directory->names ? directory->names->parent : NULL;
}

static inline struct rbst_bytes dentry_name(const struct dentry *dentry)
{
    return (struct rbst_bytes){(const uint8_t *)dentry->name, dentry->length};
}

/* inode.c */

struct inodes {
    struct inode *root;
    struct inode *orphans; /* those that have no name */
    uint32_t generations;
};

void inodes_free(struct volume *volume);

/* Makes an inode, with one link and no name, that is held until the attempt ends. */
int inode_load(struct volume *volume, const struct record *record, uint64_t number,
               struct inode **inode);
/* Stores the inode's changed bodies. The record is valid until the next change. */
int inode_flush(struct volume *volume, struct inode *inode, struct record *record);
int inode_need_extras(struct inode *inode);
/* Takes a dentry out of its inode's `names`, and returns whether any are left. */
bool inode_drop_name(const struct dentry *dentry);

/* Frees the inode, and then its ancestors, if nothing keeps them. */
void inode_collect(struct volume *volume, struct inode *inode);
void inode_forget(struct volume *volume, struct inode *inode, uint64_t holds);
/* Has an inode collected when the attempt ends, unless memory is short. */
void inode_collect_later(struct volume *volume, struct inode *inode);
/* Gives back the holds of inode_load and inode_collect_later. */
void inodes_unload(struct volume *volume);

/* Turns an inode that has lost its last name into an orphan. */
void inode_orphan(struct volume *volume, struct inode *inode);
/* Makes an orphan an inode with one link again. */
void inode_adopt(struct volume *volume, struct inode *orphan);
/* Frees the orphans that a snapshot has finished with, and that nobody holds. */
void inodes_collect_orphans(struct volume *volume);
/* Releases the data and attributes of an orphan. */
void inode_erase(struct volume *volume, struct inode *inode);

/* times.c */

struct timespec inode_time(const struct inode *inode, int which);
void inode_set_time(struct inode *inode, int which, struct timespec time);
struct timespec time_now(void);

/* Notes that the inode's record has changed. */
void inode_dirty(struct volume *volume, struct inode *inode);
/* Also sets the change time. */
void inode_changed(struct volume *volume, struct inode *inode);
/* Also sets the modification time, which the policy may or may not store. */
void inode_modified(struct volume *volume, struct inode *inode);
/* Whether the image stores a modification time that the clock has given this inode. */
bool inode_stores_clock_time(const struct volume *volume, const struct inode *inode);
/* Sets the access time by the rule of relatime. */
void inode_accessed(const struct volume *volume, struct inode *inode);

/* additions.c */

/* Brings directory->additions up to date with its dirty dentries. */
int additions_gather(struct directory *directory);
/* Forgets them, since the stored tree has gained or lost a name. */
void additions_forget(struct directory *directory);
/* Gathers them, and puts them in order. */
int additions_sort(struct directory *directory);
/* How many of the sorted ones come before a name. */
size_t additions_before(const struct directory *directory, struct rbst_bytes name);

/* dentry.c */

struct dentries {
    struct hash_table table; /* by directory and name */
    uint64_t names;          /* in the whole volume */
    /* The last failed lookup, which a create is likely to follow. */
    struct {
        struct rbst_tree tree;
        size_t length;
        uint8_t name[NAME_BYTES_MAX];
    } absent;
};

int dentries_init(struct volume *volume, uint64_t names);
/* The dentry in memory, or NULL. */
struct dentry *dentry_find(struct volume *volume, const struct inode *parent,
                           struct rbst_bytes name);
/* Loads a stored entry that is not in memory. */
int dentry_load(struct volume *volume, struct inode *parent, const struct rbst_entry *entry,
                struct dentry **dentry);
/* Finds or loads a name that has an inode, or returns -ENOENT. */
int dentry_lookup(struct volume *volume, struct inode *parent, struct rbst_bytes name,
                  struct dentry **dentry);
/* The same, but for a free name it yields a dirty dentry with no inode. */
int dentry_claim(struct volume *volume, struct inode *parent, struct rbst_bytes name,
                 struct dentry **dentry);
void dentry_free(struct volume *volume, struct dentry *dentry);

/* Marks a dentry's entry as changed, and those of the directories above it as on the way there. */
void dentry_dirty(struct volume *volume, struct dentry *dentry);
/* Notes that the stored tree has gained or lost this name. */
void dentry_set_stored(struct dentry *dentry, bool stored);
/* Turns a directory's dirty dentries into captured ones. */
int dentries_capture(struct directory *directory);
/* For a captured dentry whose change the stored tree now has. May free it. */
void dentry_settle(struct volume *volume, struct dentry *dentry, bool stored);
/* These two keep the directory's counts, but not the inode's `links`. */
void dentry_attach(struct volume *volume, struct dentry *dentry, struct inode *inode);
void dentry_detach(struct volume *volume, struct dentry *dentry);

#endif
