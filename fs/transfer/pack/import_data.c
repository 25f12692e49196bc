#include "fs/transfer/pack/import_data.h"

#include "fs/transfer/tree/xattrs.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>

void import_tell(const struct data_import *import, enum disturbance what)
{
    const struct import_watch *watch = import->options->watch;
    if (watch)
        watch->on_disturbance(watch->context, what, (const char *)import->source->path.data);
}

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
static int from_source(struct data_import *import, int result)
{
    import->source_failed = result < 0;
    return result;
}

/* Writes the chunks of one block that differ. From `old_size` on the volume's file was a hole, so
 * there is nothing to read and compare.  */
static int import_block(struct data_import *import, struct inode *inode, uint64_t offset,
                        size_t size, uint64_t old_size)
{
    TRY(from_source(import, file_tree_read(import->source, import->wanted, size, offset)));
    if (offset < old_size) {
        ssize_t got = volume_read(import->volume, inode, import->present, size, offset);
        TRY(got);
        memset(import->present + got, 0, size - got);
    }
    size_t chunk = import->options->geometry->chunk_size;
    for (size_t at = 0; at < size; at += chunk) {
        const uint8_t *wanted = import->wanted + at;
        size_t length = min_u64(chunk, size - at);
        bool differs = offset < old_size ? memcmp(wanted, import->present + at, length) != 0
                                         : bytes_trim(wanted, length) != 0;
        import->chunks_written += differs;
        if (differs)
            TRY(write_all(import->volume, inode, wanted, length, offset + at));
    }
    import->bytes_read += size;
    const struct import_options *options = import->options;
    progress_show(options->progress, options->task, import->bytes_read, options->bytes);
    return 0;
}

static int import_hole(struct data_import *import, struct inode *inode, uint64_t start,
                       uint64_t end)
{
    if (start >= end)
        return 0;
    int64_t data = volume_seek(import->volume, inode, start, SEEK_DATA);
    if (data == -ENXIO || data >= (int64_t)end)
        return 0;
    if (data < 0)
        return (int)data;
    return volume_fallocate(import->volume, inode, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                            start, end - start);
}

/* The size is set last, so that an interruption leaves a file that is visibly short. */
static int copy_once(struct data_import *import, struct inode *inode)
{
    const struct stat *wanted = &import->source->file.stat;
    struct stat old;
    volume_stat(import->volume, inode, &old);
    if (old.st_size > wanted->st_size)
        TRY(volume_setattr(import->volume, inode, SET_SIZE, wanted));
    uint64_t old_size = min_u64(old.st_size, wanted->st_size);

    for (struct data_run run = {0};;) {
        uint64_t hole = run.end;
        int found = file_tree_next_run(import->source, import->options->geometry->chunk_size, &run);
        TRY(from_source(import, found));
        TRY(import_hole(import, inode, hole, found ? min_u64(run.start, old_size) : old_size));
        if (!found)
            break;
        for (uint64_t at = run.start; at < run.end; at += IMPORT_BLOCK_BYTES)
            TRY(import_block(import, inode, at, min_u64(IMPORT_BLOCK_BYTES, run.end - at),
                             old_size));
    }
    struct stat now;
    volume_stat(import->volume, inode, &now);
    if (now.st_size == wanted->st_size)
        return 0;
    return volume_setattr(import->volume, inode, SET_SIZE, wanted);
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
static int copy_watching(struct data_import *import, struct inode *inode)
{
    const struct stat *before = &import->source->file.stat;
    bool in_doubt = changed_within_a_tick(before);
    TRY(copy_once(import, inode));
    struct stat after;
    TRY(from_source(import, import->source->calls->restat(import->source, &after)));
    bool grew = after.st_size > before->st_size;
    if (!grew && (after.st_size < before->st_size || !times_equal(after.st_mtim, before->st_mtim)))
        return -EAGAIN;
    if (!in_doubt && !grew && times_equal(after.st_ctim, before->st_ctim))
        return 0;

    /* An append or a chmod does no harm, but looks just like a rewrite that also grew the file or
     * put its time back. A second pass tells them apart: after the former it finds nothing to do.
     */
    uint64_t written = import->chunks_written;
    uint64_t progress = import->bytes_read;
    TRY(copy_once(import, inode));
    import->bytes_read = progress;
    return import->chunks_written == written ? 0 : -EAGAIN;
}

/* -EAGAIN if the source was rewritten meanwhile; its status is then renewed, for another try. */
static int copy_state(struct data_import *import, struct inode *inode)
{
    struct file_tree *source = import->source;
    import->source_failed = false;
    if (!source->calls->restat)
        return copy_once(import, inode);
    int error = copy_watching(import, inode);
    if (error == -EAGAIN)
        TRY(from_source(import, file_tree_renew(source)));
    return error;
}

/* A damaged file cannot be compared, so it is written whole. */
static int import_over_damage(struct data_import *import, struct inode *inode)
{
    int error = copy_state(import, inode);
    if (error != -ERR_DAMAGED || import->source_failed)
        return error;
    TRY(volume_setattr(import->volume, inode, SET_SIZE, &(struct stat){0}));
    import_tell(import, DISTURBED_DAMAGED);
    return copy_state(import, inode);
}

int import_data(struct data_import *import, struct inode *inode)
{
    int error = import_over_damage(import, inode);
    if (error != -EAGAIN || !import->source->calls->restat)
        return error;
    error = import_over_damage(import, inode);
    if (error && error != -EAGAIN)
        return error;
    import_tell(import, error ? DISTURBED_TORN : DISTURBED_RECOPIED);
    return 0;
}

int import_attributes(struct data_import *import, struct inode *inode)
{
    const struct tree_file *file = &import->source->file;
    struct stat now;
    volume_stat(import->volume, inode, &now);
    /* The owner comes first, since changing it takes a file's capabilities away. */
    if (now.st_uid != file->stat.st_uid || now.st_gid != file->stat.st_gid)
        TRY(volume_setattr(import->volume, inode, SET_UID | SET_GID, &file->stat));
    TRY(xattrs_store(import->volume, inode, &file->xattrs));
    volume_stat(import->volume, inode, &now);
    unsigned which = 0;
    if (now.st_mode != file->stat.st_mode && !S_ISLNK(now.st_mode))
        which |= SET_MODE;
    struct stat wanted = file->stat;
    bool is_stored = volume_time_is_stored(import->volume, inode);
    if (import->options->geometry->times != TIMES_NONE && file->has_time) {
        if (!is_stored || !times_equal(now.st_mtim, wanted.st_mtim))
            which |= SET_MTIME;
    } else if (is_stored) {
        wanted.st_mtim.tv_nsec = UTIME_NOW; /* which is not stored */
        which |= SET_MTIME;
    }
    return which ? volume_setattr(import->volume, inode, which, &wanted) : 0;
}

int import_create(struct volume *volume, struct inode *directory, const char *name,
                  const struct tree_file *file, struct inode **inode)
{
    struct new_file new_file = {
        .mode = file->stat.st_mode,
        .uid = file->stat.st_uid,
        .gid = file->stat.st_gid,
        .device = file->stat.st_rdev,
        .target = S_ISLNK(file->stat.st_mode) ? file->target : NULL,
    };
    return volume_create(volume, directory, name, &new_file, inode);
}

/* Lowers *size to the start of the first block of the volume's data that the source lacks. */
static int find_difference(struct data_import *import, struct file_tree *target, uint64_t *size)
{
    const struct import_options *options = import->options;
    struct data_run run = {0};
    int found;
    while ((found = file_tree_next_run(target, options->geometry->chunk_size, &run)) > 0) {
        uint64_t end = min_u64(run.end, *size);
        for (uint64_t at = run.start; at < end; at += IMPORT_BLOCK_BYTES) {
            size_t length = min_u64(IMPORT_BLOCK_BYTES, end - at);
            TRY(file_tree_read(import->source, import->wanted, length, at));
            TRY(file_tree_read(target, import->present, length, at));
            if (memcmp(import->wanted, import->present, length) != 0) {
                *size = at;
                return 0;
            }
            import->bytes_read += length;
            progress_show(options->progress, options->task, import->bytes_read, options->bytes);
        }
    }
    return found;
}

int import_data_trim(struct data_import *import, struct file_tree *target, struct inode *inode)
{
    uint64_t old_size = target->file.stat.st_size;
    uint64_t size = min_u64(old_size, import->source->file.stat.st_size);
    int error = find_difference(import, target, &size);
    /* These are for import_data's caller to deal with. */
    if (error == -EAGAIN || error == -ERR_DAMAGED)
        return 0;
    if (error < 0 || size == old_size)
        return error;
    return volume_setattr(import->volume, inode, SET_SIZE, &(struct stat){.st_size = (off_t)size});
}
