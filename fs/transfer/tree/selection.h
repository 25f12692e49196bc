/* Which files a copy takes, and whose they become. */
#ifndef FS_TRANSFER_TREE_SELECTION_H
#define FS_TRANSFER_TREE_SELECTION_H

#include "fs/util/bytes.h"

#include <locale.h>
#include <sys/types.h>

struct exclusion {
    const char *given; /* the pattern as it was given */
    char *glob;        /* without the slashes at its ends */
    size_t parts;      /* the strings of `glob`; any directories may come between their matches */
    int flags;         /* for fnmatch */
    bool anchored;
    bool directories_only;
    bool used; /* it has excluded something */
};

/* All zero takes every file as it is. */
struct selection {
    struct buffer exclusions; /* struct exclusion */
    locale_t utf8;            /* NULL if the system lacks it */
    bool has_owner;
    uid_t uid;
    gid_t gid;
};

/*
 * Leaves out whatever has a path whose last names match a shell pattern, which is borrowed. A
 * leading "/" or "./" ties the pattern to the top, and a trailing "/" to directories. Wildcards
 * match a slash only in a pattern that holds "**", which as a whole name before a slash also
 * matches no directory at all. A pattern may match by UTF-8 characters or by bytes. -EINVAL for one
 * that names nothing below the top.
 */
int selection_exclude(struct selection *selection, const char *pattern);
void selection_free(struct selection *selection);

/* The exclusion after `previous`, the first for NULL, or NULL after the last. */
struct exclusion *selection_next(const struct selection *selection, struct exclusion *previous);

/* In these two a path runs from the top, with no slash before it; they change it, and put it
 * back. The first says whether the answer of the second depends on `is_directory`. */
bool selection_needs_type(const struct selection *selection, char *path);
bool selection_excludes(struct selection *selection, char *path, bool is_directory);

#endif
