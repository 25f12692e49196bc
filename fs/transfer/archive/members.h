/* The names of an archive, arranged as a tree in memory whatever order they came in. */
#ifndef FS_TRANSFER_ARCHIVE_MEMBERS_H
#define FS_TRANSFER_ARCHIVE_MEMBERS_H

#include "fs/transfer/archive/spool.h"
#include "fs/util/hash.h"
#include "fs/util/report.h"

#include <sys/stat.h>

/* A file, which has one name or several. */
struct member_file {
    mode_t mode;
    uid_t uid;
    gid_t gid;
    uint32_t names;
    dev_t device;
    uint64_t size;
    uint64_t number;
    struct timespec time;
    bool has_time;
    bool dropped;                 /* its name is excluded, and its data could not be kept */
    const struct spooled *xattrs; /* in data.spool, as is the next */
    const struct spooled *target;
    struct spooled_stream data;
};

struct member {
    struct hash_link link;
    struct member *parent;
    struct member *first_child;
    struct member *next_sibling;
    struct member_file *file; /* NULL for a directory that only the paths below it imply */
    char *awaited;            /* the path of a hard link's file, if that has yet to come */
    bool is_excluded;
    char name[];
};

struct members {
    struct hash_table table;
    struct member *top;
    uint64_t name_bytes; /* less than a volume needs for all the names */
};

int members_init(struct members *members);
void members_free(struct members *members);

/* The calls below refuse with -EINVAL and a cause, which leaves out the path that was given. */

/* Finds the member at a path, and makes it and the directories above it if need be. A leading slash
 * means nothing; ".." and paths through what is no directory are refused. */
int members_obtain(struct members *members, const char *path, struct member **member,
                   struct cause *cause);
/* NULL if a directory has no such name. */
struct member *members_find(const struct members *members, const struct member *directory,
                            const char *name);

/* Gives a member a file, in the place of any earlier one. Frees a file that no name is left for. */
int member_set_file(struct member *member, struct member_file *file, struct cause *cause);
/* Makes a member a hard link to the file at a path, which may come later. */
int members_link(struct members *members, struct member *member, const char *path,
                 struct cause *cause);
/* Once all have come, joins the hard links that came before their files. The cause has the path. */
int members_finish(struct members *members, struct cause *cause);

#endif
