/* Compares two images: their pages, and their contents whatever their keys and geometries. */
#ifndef FS_READER_COMPARE_H
#define FS_READER_COMPARE_H

#include "fs/reader/source.h"

/* How a path differs: one of the first three bits, or any of the rest. */
enum difference {
    DIFFERS_ONLY_FIRST = 1 << 0,
    DIFFERS_ONLY_SECOND = 1 << 1,
    DIFFERS_UNREADABLE = 1 << 2,
    DIFFERS_TYPE = 1 << 3,
    DIFFERS_MODE = 1 << 4,
    DIFFERS_OWNER = 1 << 5,
    DIFFERS_TIME = 1 << 6,
    DIFFERS_XATTRS = 1 << 7,
    DIFFERS_DATA = 1 << 8, /* or a symlink's target, or a device's number */
    DIFFERS_LINKS = 1 << 9,
};

/* A negative result ends the comparison. */
typedef int path_differs(void *context, const char *path, unsigned differences);
typedef int page_differs(void *context, uint64_t page);

/* Reports a directory that only one side has, but not what is in it. `kin` says that the two have
 * one key and one geometry, so that equal refs mean equal contents. Holds all hard links in memory.
 */
int compare_contents(struct source *first, struct source *second, bool kin, path_differs *report,
                     void *context);

/* Reports the pages in which two media of one size differ, in order. A bad sector equals nothing.
 */
int compare_pages(const struct medium *first, const struct medium *second, page_differs *report,
                  void *context, const struct progress *progress);

#endif
