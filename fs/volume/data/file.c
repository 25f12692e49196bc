/* The data of regular files. */
#include "fs/volume/commit/commit.h"
#include "fs/volume/commit/room.h"
#include "fs/volume/data/chunk.h"
#include "fs/volume/data/prefetch.h"
#include "fs/volume/inode.h"

#include <errno.h>
#include <fcntl.h>

#define SLICE_BYTES ((size_t)1 << 20)
#define COPY_BYTES_MAX ((size_t)1 << 30)

int volume_file_open(struct volume *volume, struct inode *inode)
{
    ENTER(volume);
    if (inode->erased)
        return -ESTALE;
    inode->opens++;
    inode->holds++;
    return 0;
}

void volume_file_release(struct volume *volume, struct inode *inode)
{
    ENTER(volume);
    if (--inode->opens == 0) {
        inode->time_pinned = false;
        if (!inode->links)
            commit_note_change(volume);
    }
    inode_forget(volume, inode, 1);
}

static int check_file(const struct inode *inode, uint64_t offset, uint64_t size)
{
    if (!S_ISREG(inode->mode))
        return S_ISDIR(inode->mode) ? -EISDIR : -EINVAL;
    if (offset > BODY_BYTES_MAX || size > BODY_BYTES_MAX - offset)
        return -EFBIG;
    return inode->erased ? -ESTALE : 0;
}

static size_t bytes_left(const struct inode *inode, uint64_t offset, size_t size)
{
    return min_u64(size, inode->data.size - min_u64(inode->data.size, offset));
}

ssize_t volume_read(struct volume *volume, struct inode *inode, void *data, size_t size,
                    uint64_t offset)
{
    ENTER(volume);
    if (inode->erased)
        return -ESTALE;
    if (!S_ISLNK(inode->mode))
        TRY(check_file(inode, 0, 0));
    inode_accessed(inode);
    size = bytes_left(inode, offset, size);
    if (size)
        prefetch_read(volume, inode, offset, size);
    TRY(content_read(volume, &inode->data, data, size, offset));
    return (ssize_t)size;
}

/* Admits a change to a range. The inode is dirty from here on, as even a change that fails may have
 * taken over stored objects. */
static int begin_change(struct volume *volume, struct inode *inode, enum change_kind kind,
                        uint64_t offset, uint64_t size)
{
    uint64_t file_size = max_u64(inode->data.size, offset + size);
    TRY(room_make(volume, kind, room_for_bytes(&volume->geometry, size, file_size)));
    if (inode->erased)
        return -ESTALE;
    inode_dirty(volume, inode);
    return 0;
}

/* Writes a slice or, if there is no room for that, up to the end of a chunk. */
static ssize_t write_some(struct volume *volume, struct inode *inode, const uint8_t *data,
                          size_t size, uint64_t offset, bool keep_time)
{
    uint32_t chunk_size = volume->geometry.chunk_size;
    size = min_u64(size, SLICE_BYTES);
    int result = begin_change(volume, inode, CHANGE_GROWS, offset, size);
    if (result == -ENOSPC) {
        size = min_u64(size, chunk_size - offset % chunk_size);
        result = begin_change(volume, inode, CHANGE_GROWS, offset, size);
    }
    TRY(result);
    ssize_t written = content_write(volume, &inode->data, data, size, offset);
    if (written > 0 && !(keep_time && inode->time_pinned))
        inode_modified(volume, inode);
    chunks_pace(volume);
    return written;
}

ssize_t volume_write(struct volume *volume, struct inode *inode, const void *data, size_t size,
                     uint64_t offset, bool keep_time)
{
    ENTER(volume);
    TRY(check_file(inode, offset, size));
    for (size_t done = 0; done < size;) {
        ssize_t written = write_some(volume, inode, (const uint8_t *)data + done, size - done,
                                     offset + done, keep_time);
        if (written < 0)
            return done ? (ssize_t)done : written;
        done += (size_t)written;
    }
    return (ssize_t)size;
}

/* Whether the bytes of a range could be written now, if all of the file's data lay in it. */
static int check_room(struct volume *volume, const struct inode *inode, uint64_t offset,
                      uint64_t size)
{
    uint64_t within = bytes_left(inode, offset, size);
    uint64_t present = min_u64(within, inode->data.load * PAGE_BYTES);
    return room_make(volume, CHANGE_GROWS, divide_up(size - present, PAGE_BYTES));
}

int volume_fallocate(struct volume *volume, struct inode *inode, int mode, uint64_t offset,
                     uint64_t size)
{
    ENTER(volume);
    bool keep_size = mode & FALLOC_FL_KEEP_SIZE;
    int action = mode & ~FALLOC_FL_KEEP_SIZE;
    bool punch = action == FALLOC_FL_PUNCH_HOLE && keep_size;
    if (action && action != FALLOC_FL_ZERO_RANGE && !punch)
        return -EOPNOTSUPP;
    TRY(size ? check_file(inode, offset, size) : -EINVAL);
    if (!punch)
        TRY(check_room(volume, inode, offset, size));
    TRY(begin_change(volume, inode, CHANGE_ALTERS, offset, 0));

    bool extends = !keep_size && offset + size > inode->data.size;
    if (action || extends)
        inode_modified(volume, inode);
    else
        inode_changed(volume, inode);
    if (action)
        TRY(content_zero(volume, &inode->data, offset, offset + size));
    if (extends)
        TRY(content_resize(volume, &inode->data, offset + size));
    chunks_pace(volume);
    return 0;
}

int64_t volume_seek(struct volume *volume, struct inode *inode, uint64_t offset, int whence)
{
    ENTER(volume);
    TRY(whence == SEEK_DATA || whence == SEEK_HOLE ? check_file(inode, 0, 0) : -EINVAL);
    if (offset >= inode->data.size)
        return -ENXIO;
    int64_t found = content_seek(volume, &inode->data, offset, whence == SEEK_DATA);
    return whence == SEEK_DATA && found == (int64_t)inode->data.size ? -ENXIO : found;
}

/* One step of a copy. */
struct copy {
    struct inode *from;
    struct inode *to;
    uint64_t from_offset;
    uint64_t to_offset;
    size_t size;
};

static ssize_t share_chunk(struct volume *volume, const struct copy *copy)
{
    uint32_t chunk_size = volume->geometry.chunk_size;
    struct content *to = &copy->to->data;
    TRY(begin_change(volume, copy->to, CHANGE_GROWS, copy->to_offset, 0));
    if (bytes_left(copy->from, copy->from_offset, chunk_size) < chunk_size)
        return 0;
    TRY(content_share(volume, to, copy->to_offset / chunk_size, &copy->from->data,
                      copy->from_offset / chunk_size));
    inode_modified(volume, copy->to);
    return chunk_size;
}

/* Copies a hole to beyond the end of a file by extending it. Returns 0 if that is not the case. */
static ssize_t extend_by_hole(struct volume *volume, const struct copy *copy)
{
    if (copy->to_offset < copy->to->data.size)
        return 0;
    TRY(begin_change(volume, copy->to, CHANGE_GROWS, copy->to_offset, 0));
    int64_t data = content_seek(volume, &copy->from->data, copy->from_offset, true);
    if (data < 0)
        return data;
    size_t size = min_u64(copy->size, data - min_u64(data, copy->from_offset));
    if (size == 0 || copy->to_offset < copy->to->data.size)
        return 0;
    TRY(content_resize(volume, &copy->to->data, copy->to_offset + size));
    inode_modified(volume, copy->to);
    return (ssize_t)size;
}

static ssize_t copy_some(struct volume *volume, const struct copy *copy)
{
    uint32_t chunk_size = volume->geometry.chunk_size;
    size_t size = bytes_left(copy->from, copy->from_offset, copy->size);
    size = min_u64(size, chunk_size - copy->to_offset % chunk_size);
    if (size == 0)
        return 0;
    if (size == chunk_size && copy->from_offset % chunk_size == 0)
        return share_chunk(volume, copy);

    AUTO_FREE uint8_t *data = malloc(size);
    if (!data)
        return -ENOMEM;
    prefetch_read(volume, copy->from, copy->from_offset, size);
    TRY(content_read(volume, &copy->from->data, data, size, copy->from_offset));
    return write_some(volume, copy->to, data, size, copy->to_offset, false);
}

ssize_t volume_copy(struct volume *volume, struct inode *from, uint64_t from_offset,
                    struct inode *to, uint64_t to_offset, size_t size)
{
    ENTER(volume);
    TRY(check_file(from, 0, 0));
    size = bytes_left(from, from_offset, min_u64(size, COPY_BYTES_MAX));
    TRY(check_file(to, to_offset, size));
    if (from == to && from_offset < to_offset + size && to_offset < from_offset + size)
        return -EINVAL;
    inode_accessed(from);
    size_t done = 0;
    while (done < size) {
        struct copy copy = {from, to, from_offset + done, to_offset + done, size - done};
        ssize_t copied = extend_by_hole(volume, &copy);
        if (copied == 0)
            copied = copy_some(volume, &copy);
        if (copied <= 0)
            return done ? (ssize_t)done : copied;
        done += (size_t)copied;
    }
    return (ssize_t)done;
}
