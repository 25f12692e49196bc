/* An inode's times, and the marks that a change leaves on it. */
#include "fs/volume/state.h"

enum { DAY = 24 * 60 * 60 };

struct timespec inode_time(const struct inode *inode, int which)
{
    return (struct timespec){inode->seconds[which], inode->nanoseconds[which]};
}

void inode_set_time(struct inode *inode, int which, struct timespec time)
{
    inode->seconds[which] = time.tv_sec;
    inode->nanoseconds[which] = (uint32_t)time.tv_nsec;
}

struct timespec time_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return now;
}

void inode_dirty(struct volume *volume, struct inode *inode)
{
    inode->changed = true;
    pending_note_change(&volume->pending);
    if (inode->links > 1)
        link_set_dirty(volume, inode->extras->set);
    else if (inode->links && inode->names)
        dentry_dirty(volume, inode->names);
}

void inode_changed(struct volume *volume, struct inode *inode)
{
    inode_set_time(inode, CTIME, time_now());
    inode_dirty(volume, inode);
}

bool inode_stores_clock_time(const struct volume *volume, const struct inode *inode)
{
    return volume->geometry.times == TIMES_FILES && !S_ISDIR(inode->mode) &&
           !volume->options.transient_times;
}

void inode_modified(struct volume *volume, struct inode *inode)
{
    inode_changed(volume, inode);
    inode_set_time(inode, MTIME, inode_time(inode, CTIME));
    inode->time_stored = inode_stores_clock_time(volume, inode);
    inode->time_pinned = false;
}

static bool accessed_after(const struct inode *inode, int which)
{
    if (inode->seconds[ATIME] != inode->seconds[which])
        return inode->seconds[ATIME] > inode->seconds[which];
    return inode->nanoseconds[ATIME] > inode->nanoseconds[which];
}

void inode_accessed(const struct volume *volume, struct inode *inode)
{
    if (volume->options.no_atime)
        return;
    struct timespec now = time_now();
    if (!accessed_after(inode, MTIME) || !accessed_after(inode, CTIME) ||
        inode->seconds[ATIME] <= now.tv_sec - DAY)
        inode_set_time(inode, ATIME, now);
}
