/* Which files a copy takes, and whose they become. */
#ifndef FS_TRANSFER_SELECTION_H
#define FS_TRANSFER_SELECTION_H

#include "fs/util/bytes.h"

#include <sys/types.h>

struct exclusion {
    const char *given; /* the pattern as it was given */
    char *glob;        /* without the slashes at its ends */
    bool anchored;
    bool directories_only;
    bool used; /* it has excluded something */
};

/* All zero takes every file as it is. */
struct selection {
    struct buffer exclusions; /* struct exclusion */
    bool has_owner;
    uid_t uid;
    gid_t gid;
};

/*
 * Leaves out whatever has a path whose last names match a shell pattern, which is borrowed. A
 * leading "/" or "./" ties the pattern to the top, and a trailing "/" to directories. Wildcards
 * match a slash only in a pattern that holds "**". -EINVAL for a pattern that names nothing below
 * the top.
 */
int selection_exclude(struct selection *selection, const char *pattern);
void selection_free(struct selection *selection);

/* The exclusion after `previous`, the first for NULL, or NULL after the last. */
struct exclusion *selection_next(const struct selection *selection, struct exclusion *previous);

/* In these two a path runs from the top, with no slash before it. The first says whether the answer
 * of the second depends on `is_directory`. */
bool selection_needs_type(const struct selection *selection, const char *path);
bool selection_excludes(struct selection *selection, const char *path, bool is_directory);

#endif
