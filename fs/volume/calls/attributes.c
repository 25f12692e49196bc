#include "fs/volume/calls/attributes.h"

#include "fs/volume/state.h"

#include <errno.h>

enum { SECTORS_PER_PAGE = PAGE_BYTES / 512, KILLS_CAPABILITY = SET_SIZE | SET_UID | SET_GID };

void inode_stat(const struct volume *volume, const struct inode *inode, struct stat *out)
{
    *out = (struct stat){
        .st_ino = inode->number.value,
        .st_mode = inode->mode,
        .st_nlink = inode->links,
        .st_uid = inode->uid,
        .st_gid = inode->gid,
        .st_blksize = volume->geometry.chunk_size,
        .st_atim = inode_time(inode, ATIME),
        .st_mtim = inode_time(inode, MTIME),
        .st_ctim = inode_time(inode, CTIME),
    };
    if (inode_has_data(inode)) {
        out->st_size = (off_t)inode->data.size;
        out->st_blocks = (blkcnt_t)(reservation_load(inode) * SECTORS_PER_PAGE);
    } else if (S_ISDIR(inode->mode)) {
        out->st_nlink = inode->links ? 2 + inode->directory->subdirectories : 0;
        out->st_size = PAGE_BYTES;
        out->st_blocks = SECTORS_PER_PAGE;
    } else {
        out->st_rdev = inode->device;
    }
}

void volume_stat(struct volume *volume, struct inode *inode, struct stat *out)
{
    ENTER(volume);
    inode_stat(volume, inode, out);
}

bool volume_time_is_stored(struct volume *volume, struct inode *inode)
{
    ENTER(volume);
    return inode->time_stored;
}

static int check_size(const struct inode *inode, off_t size)
{
    if (!S_ISREG(inode->mode))
        return S_ISDIR(inode->mode) ? -EISDIR : -EINVAL;
    if (size < 0 || (uint64_t)size > BODY_BYTES_MAX)
        return size < 0 ? -EINVAL : -EFBIG;
    return inode->erased ? -ESTALE : 0;
}

static int set_size(struct volume *volume, struct inode *inode, uint64_t size)
{
    bool grows = size > inode->data.size;
    TRY(content_resize(volume, &inode->data, size));
    if (!grows)
        reservation_cut(volume, inode, size, UINT64_MAX);
    inode_modified(volume, inode);
    return 0;
}

static void set_times(struct volume *volume, struct inode *inode, unsigned which,
                      const struct stat *values)
{
    struct timespec now = inode_time(inode, CTIME);
    if (which & SET_ATIME)
        inode_set_time(inode, ATIME, values->st_atim.tv_nsec == UTIME_NOW ? now : values->st_atim);
    if (which & SET_MTIME) {
        bool by_value = values->st_mtim.tv_nsec != UTIME_NOW;
        inode_set_time(inode, MTIME, by_value ? values->st_mtim : now);
        inode->time_stored = by_value ? volume->geometry.times != TIMES_NONE
                                      : inode_stores_clock_time(volume, inode);
        inode->time_pinned = by_value && inode->opens;
    }
}

static bool time_is_valid(struct timespec time)
{
    return time.tv_nsec == UTIME_NOW || (uint64_t)time.tv_nsec < SECOND;
}

static int admit(struct volume *volume, struct inode *inode, unsigned which, uint64_t size)
{
    /* Any other size may make a new last chunk, and free nothing if the old ones are shared. */
    bool empties = which & SET_SIZE && size == 0;
    uint64_t pages = which & SET_MODE ? xattr_list_pages(volume, inode, 0) : 0;
    pages += which & KILLS_CAPABILITY ? capability_pages(volume, inode) : 0;
    if (which & SET_SIZE && !empties)
        pages += pages_for_range(&volume->geometry, 0, 1, max_u64(size, inode->data.size));
    return admission_request_inode(volume, inode, empties ? CHANGE_DELETES : CHANGE_ALTERS, pages);
}

/* A new size cannot be taken back. So it is the last step that can fail, and the access ACL for a
 * new mode waits beside the old one until then. */
static int set_attributes(struct volume *volume, struct inode *inode, unsigned which,
                          const struct stat *values)
{
    TRY(admission_begin(volume));
    TRY(admit(volume, inode, which, (uint64_t)values->st_size));
    if (which & SET_SIZE)
        TRY(check_size(inode, values->st_size));
    if (which & KILLS_CAPABILITY)
        TRY(capability_drop(volume, inode));
    struct content xattrs = {0};
    int has_acl = which & SET_MODE ? acl_for_mode(volume, inode, values->st_mode, &xattrs) : 0;
    TRY(has_acl);
    int result = which & SET_SIZE ? set_size(volume, inode, (uint64_t)values->st_size) : 0;
    if (result < 0) {
        content_discard(volume, &xattrs);
        return result;
    }

    if (has_acl)
        content_replace(volume, &inode->extras->xattrs, &xattrs);
    if (which & SET_MODE)
        inode->mode = (uint16_t)((inode->mode & S_IFMT) | (values->st_mode & ALLPERMS));
    if (which & SET_UID)
        inode->uid = values->st_uid;
    if (which & SET_GID)
        inode->gid = values->st_gid;
    inode_changed(volume, inode);
    set_times(volume, inode, which, values);
    return 0;
}

int volume_setattr(struct volume *volume, struct inode *inode, unsigned which,
                   const struct stat *values)
{
    ENTER(volume);
    if ((which & SET_ATIME && !time_is_valid(values->st_atim)) ||
        (which & SET_MTIME && !time_is_valid(values->st_mtim)))
        return -EINVAL;
    if (which & SET_MODE && S_ISLNK(inode->mode))
        return -EOPNOTSUPP;
    if (which & SET_SIZE)
        TRY(check_size(inode, values->st_size));
    return (int)RETRY(&call, set_attributes(volume, inode, which, values));
}
