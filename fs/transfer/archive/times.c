/* This file has the time_t that the system's libraries were built with, which may be narrower. */
#ifdef TIME_WIDER_THAN_LIBRARIES
#undef _TIME_BITS
#endif

#include "fs/transfer/archive/times.h"

#include <errno.h>

int64_t entry_seconds(struct archive_entry *entry)
{
    return archive_entry_mtime(entry);
}

int entry_set_time(struct archive_entry *entry, int64_t seconds, long nanoseconds)
{
    if ((time_t)seconds != seconds)
        return -EOVERFLOW;
    archive_entry_set_mtime(entry, (time_t)seconds, nanoseconds);
    return 0;
}

void entry_mark_timeless(struct archive_entry *entry)
{
    archive_entry_set_ctime(entry, 0, 1);
}

bool entry_has_time(struct archive_entry *entry)
{
    bool marked = archive_entry_ctime(entry) == 0 && archive_entry_ctime_nsec(entry) == 1;
    return archive_entry_mtime_is_set(entry) && !marked;
}
