/* The data of regular files. */
#include "fs/volume/calls/file.h"

#include "fs/volume/calls/attributes.h"
#include "fs/volume/state.h"

#include <errno.h>
#include <fcntl.h>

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
    inode_accessed(inode);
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
    if (file_check(inode, 0, 0) < 0 || read_piece(volume, inode, &byte, 1, offset) != -ERESTART)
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

static int admit(struct volume *volume, struct inode *inode, struct change change)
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
    return admit(volume, inode, change);
}

static ssize_t write_slice(struct volume *volume, struct inode *inode, const uint8_t *data,
                           size_t size, uint64_t offset, bool mapped)
{
    TRY(admission_begin(volume));
    uint64_t file_size = max_u64(inode->data.size, offset + size);
    TRY(file_admit(volume, inode, offset, size,
                   pages_for_range(&volume->geometry, offset, size, file_size)));
    ssize_t written = content_write(volume, &inode->data, data, size, offset);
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

/* Admits a change that cuts a chunk at each end of a range, and sets `reserved` more pages aside.
 */
static int admit_fallocate(struct volume *volume, struct inode *inode, uint64_t end,
                           uint64_t reserved)
{
    uint64_t edges = 2 * pages_for_range(&volume->geometry, 0, 1, max_u64(inode->data.size, end));
    return admit(volume, inode,
                 (struct change){reserved ? CHANGE_GROWS : CHANGE_ALTERS, edges + reserved});
}

static int punch(struct volume *volume, struct inode *inode, uint64_t offset, uint64_t size)
{
    TRY(admission_begin(volume));
    TRY(admit_fallocate(volume, inode, 0, 0));
    TRY(content_zero(volume, &inode->data, offset, offset + size));
    inode_modified(volume, inode);
    reservation_cut(volume, inode, offset, offset + size);
    return 0;
}

static int allocate(struct volume *volume, struct inode *inode, int mode, uint64_t offset,
                    uint64_t size)
{
    TRY(admission_begin(volume));
    CLEANUP(reservation_free) struct reservation wider = {0};
    TRY(reservation_widen(volume, inode, offset, size, &wider));
    uint64_t more = wider.pages - min_u64(wider.pages, reservation_of(inode)->pages);
    TRY(admit_fallocate(volume, inode, offset + size, more));

    bool extends = !(mode & FALLOC_FL_KEEP_SIZE) && offset + size > inode->data.size;
    if (mode & FALLOC_FL_ZERO_RANGE)
        TRY(content_zero(volume, &inode->data, offset, offset + size));
    if (extends)
        TRY(content_resize(volume, &inode->data, offset + size));
    reservation_exchange(volume, inode, &wider);
    if (mode & FALLOC_FL_ZERO_RANGE || extends)
        inode_modified(volume, inode);
    else
        inode_changed(volume, inode);
    return 0;
}

int volume_fallocate(struct volume *volume, struct inode *inode, int mode, uint64_t offset,
                     uint64_t size)
{
    ENTER(volume);
    bool punches = mode == (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE);
    if (mode & ~(FALLOC_FL_KEEP_SIZE | FALLOC_FL_ZERO_RANGE) && !punches)
        return -EOPNOTSUPP;
    TRY(size ? file_check(inode, offset, size) : -EINVAL);
    TRY((int)RETRY(&call, punches ? punch(volume, inode, offset, size)
                                  : allocate(volume, inode, mode, offset, size)));
    chunks_pace(&call, volume->geometry.chunk_size);
    return 0;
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
