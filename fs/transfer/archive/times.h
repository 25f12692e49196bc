/* The times of an archive's members. No other file may pass a time_t to libarchive, or take one. */
#ifndef FS_TRANSFER_ARCHIVE_TIMES_H
#define FS_TRANSFER_ARCHIVE_TIMES_H

#include <archive_entry.h>
#include <stdbool.h>
#include <stdint.h>

int64_t entry_seconds(struct archive_entry *entry);
/* Fails with -EOVERFLOW if this machine's libarchive cannot hold the time. */
int entry_set_time(struct archive_entry *entry, int64_t seconds, long nanoseconds);

/* Every member of a tar has a modification time. One that a volume does not store is written as 0,
 * and marked by a change time of one nanosecond, which no real file has. */
void entry_mark_timeless(struct archive_entry *entry);
bool entry_has_time(struct archive_entry *entry);

#endif
