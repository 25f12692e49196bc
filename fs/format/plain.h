/*
 * Plain contents have nothing but the names and bytes of files: owner and group 0, one mode for
 * each type, no time, no extended attribute or ACL, and no hard link.
 */
#ifndef FS_FORMAT_PLAIN_H
#define FS_FORMAT_PLAIN_H

#include <stdbool.h>
#include <sys/stat.h>

/* What contents may keep besides. */
enum {
    KEEP_TIMES = 1 << 0,
    KEEP_OWNERS = 1 << 1,
    KEEP_MODES = 1 << 2,
    KEEP_XATTRS = 1 << 3,
    KEEP_KINDS = 4,
};

/* The word for the bit 1 << kind. */
static inline const char *keep_word(unsigned kind)
{
    static const char *const words[KEEP_KINDS] = {"times", "owners", "modes", "xattrs"};
    return words[kind];
}

/* An ACL is an attribute, and sets the mode. */
static inline bool keeps_acls(unsigned keep)
{
    return (keep & KEEP_MODES) && (keep & KEEP_XATTRS);
}

/* The type of `mode`, with its plain permissions. */
static inline mode_t plain_mode(mode_t mode)
{
    return (mode & S_IFMT) | (S_ISDIR(mode) ? 0755 : S_ISLNK(mode) ? 0777 : 0644);
}

#endif
