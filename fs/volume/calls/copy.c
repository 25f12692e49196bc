/* Copying a range from file to file, in steps between which other calls run. */
#include "fs/volume/calls/file.h"
#include "fs/volume/state.h"

#include <errno.h>

#define COPY_BYTES_MAX ((size_t)1 << 30)

/* What is left of a copy. */
struct copy {
    struct inode *from;
    struct inode *to;
    uint64_t from_offset;
    uint64_t to_offset;
    size_t size;
};

/* Admits a step that adds no data, but may need the indexes down to one chunk. */
static int admit_step(struct volume *volume, const struct copy *copy, uint64_t size)
{
    uint64_t file_size = max_u64(copy->to->data.size, copy->to_offset + size);
    uint64_t pages = pages_for_range(&volume->geometry, 0, 0, file_size);
    return file_admit(volume, copy->to, copy->to_offset, size, pages);
}

/* Each of the three kinds of step returns the bytes that it has copied, or 0 if it does not apply.
 */

/* A hole that goes beyond the end of the target only extends it. */
static ssize_t extend_by_hole(struct volume *volume, const struct copy *copy)
{
    TRY(admission_begin(volume));
    if (copy->to_offset < copy->to->data.size)
        return 0;
    uint64_t data = copy->from_offset;
    TRY(content_seek(volume, &copy->from->data, &data, data + copy->size, true));
    size_t size = min_u64(copy->size, data - min_u64(data, copy->from_offset));
    if (size == 0)
        return 0;
    TRY(admit_step(volume, copy, size));
    TRY(content_resize(volume, &copy->to->data, copy->to_offset + size));
    inode_modified(volume, copy->to);
    return (ssize_t)size;
}

static ssize_t share_chunk(struct volume *volume, const struct copy *copy)
{
    uint32_t chunk_size = volume->geometry.chunk_size;
    TRY(admission_begin(volume));
    if (copy->from_offset % chunk_size || copy->to_offset % chunk_size ||
        file_bytes_within(copy->from, copy->from_offset, copy->size) < chunk_size)
        return 0;
    TRY(admit_step(volume, copy, chunk_size));
    TRY(content_share(volume, &copy->to->data, copy->to_offset / chunk_size, &copy->from->data,
                      copy->from_offset / chunk_size));
    reservation_note_write(volume, copy->to, copy->to_offset, copy->to_offset + chunk_size, true);
    inode_modified(volume, copy->to);
    return chunk_size;
}

static ssize_t copy_bytes(struct call *call, const struct copy *copy)
{
    uint32_t chunk_size = call->volume->geometry.chunk_size;
    size_t size = min_u64(copy->size, chunk_size - copy->to_offset % chunk_size);
    AUTO_FREE uint8_t *data = malloc(size);
    ssize_t read = data ? file_read(call, copy->from, data, size, copy->from_offset) : -ENOMEM;
    return read > 0 ? file_write(call, copy->to, data, (size_t)read, copy->to_offset, false) : read;
}

ssize_t volume_copy(struct volume *volume, struct inode *from, uint64_t from_offset,
                    struct inode *to, uint64_t to_offset, size_t size)
{
    ENTER(volume);
    TRY(file_check(from, 0, 0));
    size = file_bytes_within(from, from_offset, min_u64(size, COPY_BYTES_MAX));
    TRY(file_check(to, to_offset, size));
    if (from == to && from_offset < to_offset + size && to_offset < from_offset + size)
        return -EINVAL;
    inode_accessed(volume, from);
    size_t done = 0;
    for (size_t steps = 1; done < size; steps++) {
        struct copy copy = {from, to, from_offset + done, to_offset + done, size - done};
        ssize_t copied = RETRY(&call, extend_by_hole(volume, &copy));
        if (copied == 0)
            copied = RETRY(&call, share_chunk(volume, &copy));
        if (copied == 0)
            copied = copy_bytes(&call, &copy);
        if (copied <= 0)
            return done ? (ssize_t)done : copied;
        done += (size_t)copied;
        if (steps % divide_up(SLICE_BYTES / 4, volume->geometry.chunk_size) == 0)
            call_yield(&call);
    }
    return (ssize_t)done;
}
