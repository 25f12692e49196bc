#include "fs/transfer/pack/mirror_data.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>

static int write_all(struct volume *volume, struct inode *inode, const uint8_t *data, size_t size,
                     uint64_t offset)
{
    for (size_t done = 0; done < size;) {
        ssize_t written =
            volume_write(volume, inode, data + done, size - done, offset + done, false);
        TRY(written);
        done += written;
    }
    return 0;
}

/* Passes on the result of a call on the source. */
static int from_source(struct data_mirror *mirror, int result)
{
    mirror->source_failed = result < 0;
    return result;
}

/* Writes the chunks of one block that differ. From `old_size` on the volume's file was a hole, so
 * there is nothing to read and compare.  */
static int mirror_block(struct data_mirror *mirror, struct inode *inode, uint64_t offset,
                        size_t size, uint64_t old_size)
{
    TRY(from_source(mirror, file_tree_read(mirror->source, mirror->wanted, size, offset)));
    if (offset < old_size) {
        ssize_t got = volume_read(mirror->volume, inode, mirror->present, size, offset);
        TRY(got);
        memset(mirror->present + got, 0, size - got);
    }
    size_t chunk = mirror->options->geometry->chunk_size;
    for (size_t at = 0; at < size; at += chunk) {
        const uint8_t *wanted = mirror->wanted + at;
        size_t length = min_u64(chunk, size - at);
        bool differs = offset < old_size ? memcmp(wanted, mirror->present + at, length) != 0
                                         : bytes_trim(wanted, length) != 0;
        mirror->chunks_written += differs;
        if (differs)
            TRY(write_all(mirror->volume, inode, wanted, length, offset + at));
    }
    mirror->bytes_read += size;
    const struct mirror_options *options = mirror->options;
    progress_show(options->progress, options->task, mirror->bytes_read, options->bytes);
    return 0;
}

static int mirror_hole(struct data_mirror *mirror, struct inode *inode, uint64_t start,
                       uint64_t end)
{
    if (start >= end)
        return 0;
    int64_t data = volume_seek(mirror->volume, inode, start, SEEK_DATA);
    if (data == -ENXIO || data >= (int64_t)end)
        return 0;
    if (data < 0)
        return (int)data;
    return volume_fallocate(mirror->volume, inode, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                            start, end - start);
}

/* The size is set last, so that an interruption leaves a file that is visibly short. */
static int copy_once(struct data_mirror *mirror, struct inode *inode)
{
    const struct stat *wanted = &mirror->source->file.stat;
    struct stat old;
    volume_stat(mirror->volume, inode, &old);
    if (old.st_size > wanted->st_size)
        TRY(volume_setattr(mirror->volume, inode, SET_SIZE, wanted));
    uint64_t old_size = min_u64(old.st_size, wanted->st_size);

    for (struct data_run run = {0};;) {
        uint64_t hole = run.end;
        int found = file_tree_next_run(mirror->source, mirror->options->geometry->chunk_size, &run);
        TRY(from_source(mirror, found));
        TRY(mirror_hole(mirror, inode, hole, found ? min_u64(run.start, old_size) : old_size));
        if (!found)
            break;
        for (uint64_t at = run.start; at < run.end; at += MIRROR_BLOCK_BYTES)
            TRY(mirror_block(mirror, inode, at, min_u64(MIRROR_BLOCK_BYTES, run.end - at),
                             old_size));
    }
    struct stat now;
    volume_stat(mirror->volume, inode, &now);
    if (now.st_size == wanted->st_size)
        return 0;
    return volume_setattr(mirror->volume, inode, SET_SIZE, wanted);
}

/* A host's file times advance in ticks, of up to 2 s where they have no fraction. A write in the
 * tick of the last one leaves them as they are. */
static bool changed_within_a_tick(const struct stat *stat)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    double age = difftime(now.tv_sec, stat->st_ctim.tv_sec) +
                 (double)(now.tv_nsec - stat->st_ctim.tv_nsec) / 1e9;
    double tick = stat->st_ctim.tv_nsec ? 0.02 : 2;
    return age > -tick && age < tick;
}

/* Copies a file that others can change. -EAGAIN unless the copy is of one state of it. */
static int copy_watching(struct data_mirror *mirror, struct inode *inode)
{
    const struct stat *before = &mirror->source->file.stat;
    bool in_doubt = changed_within_a_tick(before);
    TRY(copy_once(mirror, inode));
    struct stat after;
    TRY(from_source(mirror, mirror->source->calls->restat(mirror->source, &after)));
    bool grew = after.st_size > before->st_size;
    if (!grew && (after.st_size < before->st_size || !times_equal(after.st_mtim, before->st_mtim)))
        return -EAGAIN;
    if (!in_doubt && !grew && times_equal(after.st_ctim, before->st_ctim))
        return 0;

    /* An append or a chmod does no harm, but looks just like a rewrite that also grew the file or
     * put its time back. A second pass tells them apart: after the former it finds nothing to do.
     */
    uint64_t written = mirror->chunks_written;
    uint64_t progress = mirror->bytes_read;
    TRY(copy_once(mirror, inode));
    mirror->bytes_read = progress;
    return mirror->chunks_written == written ? 0 : -EAGAIN;
}

int mirror_data(struct data_mirror *mirror, struct inode *inode)
{
    struct file_tree *source = mirror->source;
    mirror->source_failed = false;
    if (!source->calls->restat)
        return copy_once(mirror, inode);
    int error = copy_watching(mirror, inode);
    if (error == -EAGAIN)
        TRY(from_source(mirror, file_tree_renew(source)));
    return error;
}

/* Lowers *size to the start of the first block of the volume's data that the source lacks. */
static int find_difference(struct data_mirror *mirror, struct file_tree *target, uint64_t *size)
{
    const struct mirror_options *options = mirror->options;
    struct data_run run = {0};
    int found;
    while ((found = file_tree_next_run(target, options->geometry->chunk_size, &run)) > 0) {
        uint64_t end = min_u64(run.end, *size);
        for (uint64_t at = run.start; at < end; at += MIRROR_BLOCK_BYTES) {
            size_t length = min_u64(MIRROR_BLOCK_BYTES, end - at);
            TRY(file_tree_read(mirror->source, mirror->wanted, length, at));
            TRY(file_tree_read(target, mirror->present, length, at));
            if (memcmp(mirror->wanted, mirror->present, length) != 0) {
                *size = at;
                return 0;
            }
            mirror->bytes_read += length;
            progress_show(options->progress, options->task, mirror->bytes_read, options->bytes);
        }
    }
    return found;
}

int mirror_data_trim(struct data_mirror *mirror, struct file_tree *target, struct inode *inode)
{
    uint64_t old_size = target->file.stat.st_size;
    uint64_t size = min_u64(old_size, mirror->source->file.stat.st_size);
    int error = find_difference(mirror, target, &size);
    /* These are for mirror_data's caller to deal with. */
    if (error == -EAGAIN || error == -EBADMSG)
        return 0;
    if (error < 0 || size == old_size)
        return error;
    return volume_setattr(mirror->volume, inode, SET_SIZE, &(struct stat){.st_size = (off_t)size});
}
