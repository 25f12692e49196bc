/* The data of regular files. */
#include "fs/volume/calls/file.h"

#include "fs/volume/calls/attributes.h"
#include "fs/volume/state.h"

#include <errno.h>
#include <unistd.h>

enum { SEEK_STEP_CHUNKS = 2048 }; /* between which other calls run */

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
        inode->time_pinned = inode->linkable = false;
        if (!inode->links)
            pending_note_change(&volume->pending);
    }
    inode_forget(volume, inode, 1);
}

bool volume_file_is_open(struct volume *volume, struct inode *inode)
{
    ENTER(volume);
    return inode->opens > 0;
}

int file_check(const struct inode *inode, uint64_t offset, uint64_t size)
{
    if (!S_ISREG(inode->mode))
        return S_ISDIR(inode->mode) ? -EISDIR : -EINVAL;
    if (offset > BODY_BYTES_MAX || size > BODY_BYTES_MAX - offset)
        return -EFBIG;
    return inode->erased ? -ESTALE : 0;
}

size_t file_bytes_within(const struct inode *inode, uint64_t offset, size_t size)
{
    return min_u64(size, inode->data.size - min_u64(inode->data.size, offset));
}

/* Reads up to the end of a chunk. */
static ssize_t read_piece(struct volume *volume, struct inode *inode, uint8_t *data, size_t size,
                          uint64_t offset)
{
    uint32_t chunk_size = volume->geometry.chunk_size;
    if (inode->erased)
        return -ESTALE;
    size = file_bytes_within(inode, offset, min_u64(size, chunk_size - offset % chunk_size));
    TRY(content_read(volume, &inode->data, data, size, offset, true));
    return (ssize_t)size;
}

ssize_t file_read(struct call *call, struct inode *inode, uint8_t *data, size_t size,
                  uint64_t offset)
{
    struct volume *volume = call->volume;
    inode_accessed(volume, inode);
    if (file_bytes_within(inode, offset, size))
        prefetch_read(volume, inode, offset, file_bytes_within(inode, offset, size));
    size_t done = 0;
    for (ssize_t piece = 1; piece && done < size; done += (size_t)piece) {
        piece = RETRY(call, read_piece(volume, inode, data + done, size - done, offset + done));
        TRY(piece);
    }
    return (ssize_t)done;
}

ssize_t volume_read(struct volume *volume, struct inode *inode, void *data, size_t size,
                    uint64_t offset)
{
    ENTER(volume);
    if (!S_ISLNK(inode->mode))
        TRY(file_check(inode, 0, 0));
    return file_read(&call, inode, data, size, offset);
}

bool volume_read_would_wait(struct volume *volume, struct inode *inode, uint64_t offset,
                            struct ref *missing)
{
    ENTER(volume);
    uint8_t byte;
    if (file_check(inode, 0, 0) < 0 || read_piece(volume, inode, &byte, 1, offset) != -ERR_RESTART)
        return false;
    *missing = call.wanted;
    return true;
}

void volume_fetch(struct volume *volume, const struct ref *missing, size_t count)
{
    ENTER(volume);
    call_unlock(&call);
    cache_fetch(volume->cache, missing, count);
    call_lock(&call);
}

int file_admit_change(struct volume *volume, struct inode *inode, struct change change)
{
    if (inode->erased)
        return -ESTALE;
    inode_dirty(volume, inode);
    change.pages += capability_pages(volume, inode);
    TRY(admission_request(volume, &change));
    return capability_drop(volume, inode);
}

int file_admit(struct volume *volume, struct inode *inode, uint64_t offset, uint64_t size,
               uint64_t pages)
{
    struct change change = {CHANGE_GROWS, pages, .file = inode};
    if (reservation_covers(inode, offset, size)) {
        change.kind = reservation_of(inode)->cut_short ? CHANGE_REWRITES : CHANGE_RESERVED;
        change.set_aside = reservation_of(inode)->pages;
    } else if (offset + size <= inode->data.size) {
        change.kind = CHANGE_REWRITES;
    }
    return file_admit_change(volume, inode, change);
}

static ssize_t write_slice(struct volume *volume, struct inode *inode, const uint8_t *data,
                           size_t size, uint64_t offset, bool mapped)
{
    TRY(admission_begin(volume));
    uint64_t file_size = max_u64(inode->data.size, offset + size);
    TRY(file_admit(volume, inode, offset, size,
                   pages_for_range(&volume->geometry, offset, size, file_size)));
    ssize_t written = content_write(volume, &inode->data, data, size, offset);
    if (written > 0)
        reservation_note_write(volume, inode, offset, offset + (size_t)written, false);
    if (written > 0 && !(mapped && inode->time_pinned))
        inode_modified(volume, inode);
    return written;
}

/* Where a slice does not fit, its first chunk may, or the part of that which is inside the file. */
static size_t shorten_slice(const struct volume *volume, const struct inode *inode, uint64_t offset,
                            size_t size)
{
    uint32_t in_chunk = volume->geometry.chunk_size - offset % volume->geometry.chunk_size;
    if (size > in_chunk)
        return in_chunk;
    size_t within = file_bytes_within(inode, offset, size);
    return within < size ? within : 0;
}

ssize_t file_write(struct call *call, struct inode *inode, const uint8_t *data, size_t size,
                   uint64_t offset, bool mapped)
{
    struct volume *volume = call->volume;
    for (size_t done = 0; done < size;) {
        ssize_t written = -ENOSPC;
        for (size_t slice = min_u64(size - done, SLICE_BYTES); slice && written == -ENOSPC;
             slice = shorten_slice(volume, inode, offset + done, slice))
            written =
                RETRY(call, write_slice(volume, inode, data + done, slice, offset + done, mapped));
        if (written < 0)
            return done && !mapped ? (ssize_t)done : written;
        done += (size_t)written;
        chunks_pace(call, (size_t)written);
    }
    return (ssize_t)size;
}

ssize_t volume_write(struct volume *volume, struct inode *inode, const void *data, size_t size,
                     uint64_t offset, bool mapped)
{
    ENTER(volume);
    TRY(file_check(inode, offset, size));
    return file_write(&call, inode, data, size, offset, mapped);
}

int64_t volume_seek(struct volume *volume, struct inode *inode, uint64_t offset, int whence)
{
    ENTER(volume);
    TRY(whence == SEEK_DATA || whence == SEEK_HOLE ? file_check(inode, 0, 0) : -EINVAL);
    if (offset >= inode->data.size)
        return -ENXIO;
    uint64_t step = (uint64_t)volume->geometry.chunk_size * SEEK_STEP_CHUNKS;
    for (;;) {
        int64_t found = RETRY(
            &call, content_seek(volume, &inode->data, &offset, offset + step, whence == SEEK_DATA));
        TRY(found);
        if (found || offset >= inode->data.size)
            return found || whence == SEEK_HOLE ? (int64_t)offset : -ENXIO;
        call_yield(&call);
    }
}
