/* Files that desktops, editors and other programs leave beside a user's own, and that tell of the
 * past. They are known by their names alone. */
#ifndef FS_TRANSFER_TREE_TRACES_H
#define FS_TRANSFER_TREE_TRACES_H

#include <sys/types.h>

/* What kind of trace a file is, in the words of docs/json.md, or NULL if it is none. The path runs
 * from the top, with no slash before it, and is not empty. */
const char *trace_kind(const char *path, mode_t mode);

#endif
