/* Requests on the data of files. */
#include "fs/fuse/mappings.h"
#include "fs/fuse/privileges.h"
#include "fs/fuse/refusal.h"
#include "fs/fuse/workers.h"

#include <errno.h>
#include <fcntl.h>

/* The requests, beyond a close of each open file, that a sync of the root lets pass. */
enum { REST_PATIENCE = 16384 };

int file_open(fuse_req_t request, struct inode *inode, struct fuse_file_info *file)
{
    struct server *server = server_of(request);
    TRY(volume_file_open(server->volume, inode));
    bool mappable = (file->flags & O_ACCMODE) == O_RDWR;
    int result = mappable ? mappings_open(server, inode) : 0;
    if (result < 0) {
        volume_file_release(server->volume, inode);
        return result;
    }
    server->open_files++;
    /* O_SYNC has the bit of O_DSYNC too. */
    file->fh = (mappable ? OPEN_MAPPABLE : 0) | (file->flags & O_DSYNC ? OPEN_SYNC : 0);
    /* A close would wait for the file's mappings to be written back, even those of others. */
    file->noflush = (file->flags & O_ACCMODE) == O_RDONLY;
    file->keep_cache = !server->stale_ranges;
    return 0;
}

void file_close(struct server *server, struct inode *inode, const struct fuse_file_info *file)
{
    server->open_files--;
    if (file->fh & OPEN_MAPPABLE)
        mappings_close(server, inode);
    volume_file_release(server->volume, inode);
}

bool file_is_synchronous(fuse_req_t request, const struct fuse_file_info *file)
{
    return server_of(request)->options->sync_files || (file && file->fh & OPEN_SYNC);
}

static void on_open(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file)
{
    struct server *server = server_of(request);
    struct inode *inode = inode_of(request, id);
    int result = file_open(request, inode, file);
    if (result < 0)
        reply_status(request, result);
    else if (fuse_reply_open(request, file) != 0)
        file_close(server, inode, file);
}

static void on_release(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file)
{
    file_close(server_of(request), inode_of(request, id), file);
    reply_status(request, 0);
}

static void on_read(fuse_req_t request, fuse_ino_t id, size_t size, off_t offset,
                    struct fuse_file_info *file)
{
    (void)file;
    char *data = reply_space(request, size);
    if (!data)
        return;
    ssize_t result =
        volume_read(volume_of(request), inode_of(request, id), data, size, (uint64_t)offset);
    if (result < 0)
        reply_status(request, result);
    else
        fuse_reply_buf(request, data, (size_t)result);
}

static void on_readlink(fuse_req_t request, fuse_ino_t id)
{
    char target[TARGET_BYTES_MAX + 1];
    ssize_t size =
        volume_read(volume_of(request), inode_of(request, id), target, TARGET_BYTES_MAX, 0);
    if (size < 0) {
        reply_status(request, size);
        return;
    }
    target[size] = 0;
    fuse_reply_readlink(request, target);
}

static void reply_written(fuse_req_t request, int64_t result)
{
    if (result < 0)
        reply_status(request, result);
    else
        fuse_reply_write(request, (size_t)result);
}

/* The kernel follows a synchronous write with a sync of its own, but not a copy or an fallocate. */
static void on_write(fuse_req_t request, fuse_ino_t id, const char *data, size_t size, off_t offset,
                     struct fuse_file_info *file)
{
    ssize_t result = privileges_drop(request, id);
    if (result == 0)
        result = volume_write(volume_of(request), inode_of(request, id), data, size,
                              (uint64_t)offset, file->writepage);
    off_t accepted = result < 0 ? 0 : result;
    if (accepted < (off_t)size)
        refusal_invalidate(server_of(request), id, offset + accepted, (off_t)size - accepted);
    reply_written(request, result);
}

static void on_copy(fuse_req_t request, fuse_ino_t from, off_t from_offset,
                    struct fuse_file_info *from_file, fuse_ino_t to, off_t to_offset,
                    struct fuse_file_info *to_file, size_t size, int flags)
{
    (void)from_file;
    int refused = flags ? -EINVAL : privileges_drop(request, to);
    if (refused) {
        reply_status(request, refused);
        return;
    }
    ssize_t copied = volume_copy(volume_of(request), inode_of(request, from), (uint64_t)from_offset,
                                 inode_of(request, to), (uint64_t)to_offset, size);
    reply_written(request, sync_if(request, file_is_synchronous(request, to_file), copied));
}

static void on_fallocate(fuse_req_t request, fuse_ino_t id, int mode, off_t offset, off_t size,
                         struct fuse_file_info *file)
{
    int result = privileges_drop(request, id);
    if (result == 0)
        result = volume_fallocate(volume_of(request), inode_of(request, id), mode, (uint64_t)offset,
                                  (uint64_t)size);
    reply_status(request, sync_if(request, file_is_synchronous(request, file), result));
}

static void on_lseek(fuse_req_t request, fuse_ino_t id, off_t offset, int whence,
                     struct fuse_file_info *file)
{
    (void)file;
    int64_t found =
        mappings_seek(server_of(request), inode_of(request, id), (uint64_t)offset, whence);
    if (found < 0)
        reply_status(request, found);
    else
        fuse_reply_lseek(request, found);
}

static void on_fsync(fuse_req_t request, fuse_ino_t id, int data_only, struct fuse_file_info *file)
{
    (void)data_only;
    (void)file;
    struct server *server = server_of(request);
    if (id != FUSE_ROOT_ID) {
        group_commit_join(&server->syncs, server->volume, request);
        return;
    }
    /* Syncing the mount point itself is how a user asks for a canonical image. The kernel queues a
     * close behind its other background requests, so this sync can overtake that of a deleted file,
     * which would then seem to be open, and not be erased. */
    if (volume_has_open_orphans(server->volume))
        workers_await_quiet(server->workers, server->open_files + REST_PATIENCE);
    reply_status(request, volume_rest(server->volume));
}

void files_register(struct fuse_lowlevel_ops *table)
{
    table->open = on_open;
    table->release = on_release;
    table->read = on_read;
    table->readlink = on_readlink;
    table->write = on_write;
    table->copy_file_range = on_copy;
    table->fallocate = on_fallocate;
    table->lseek = on_lseek;
    table->fsync = on_fsync;
    table->fsyncdir = on_fsync;
}
