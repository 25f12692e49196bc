/* Requests on the data of files. */
#include "fs/fuse/request.h"

#include "fs/format/record.h"
#include "fs/util/cleanup.h"

#include <errno.h>

enum { BULK_BYTES = 64 << 10, REST_PATIENCE = 16384 };

int file_open(fuse_req_t request, struct inode *inode, struct fuse_file_info *file)
{
    TRY(volume_file_open(volume_of(request), inode));
    server_of(request)->open_files++;
    file->keep_cache = 1;
    return 0;
}

void file_close(struct server *server, struct inode *inode)
{
    server->open_files--;
    volume_file_release(server->volume, inode);
}

static void on_open(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file)
{
    struct server *server = server_of(request);
    struct inode *inode = inode_of(request, id);
    int result = file_open(request, inode, file);
    if (result < 0)
        reply_status(request, result);
    else if (fuse_reply_open(request, file) != 0)
        file_close(server, inode);
}

static void on_release(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file)
{
    (void)file;
    file_close(server_of(request), inode_of(request, id));
    reply_status(request, 0);
}

static void on_read(fuse_req_t request, fuse_ino_t id, size_t size, off_t offset,
                    struct fuse_file_info *file)
{
    (void)file;
    char *data = reply_space(request, size);
    if (!data)
        return;
    server_of(request)->bulk = size >= BULK_BYTES;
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

static void reply_written(fuse_req_t request, ssize_t result)
{
    if (result < 0)
        reply_status(request, result);
    else
        fuse_reply_write(request, (size_t)result);
}

static void on_write(fuse_req_t request, fuse_ino_t id, const char *data, size_t size, off_t offset,
                     struct fuse_file_info *file)
{
    server_of(request)->bulk = size >= BULK_BYTES;
    reply_written(request, volume_write(volume_of(request), inode_of(request, id), data, size,
                                        (uint64_t)offset, file->writepage));
}

static void on_copy(fuse_req_t request, fuse_ino_t from, off_t from_offset,
                    struct fuse_file_info *from_file, fuse_ino_t to, off_t to_offset,
                    struct fuse_file_info *to_file, size_t size, int flags)
{
    (void)from_file;
    (void)to_file;
    if (flags) {
        reply_status(request, -EINVAL);
        return;
    }
    reply_written(request,
                  volume_copy(volume_of(request), inode_of(request, from), (uint64_t)from_offset,
                              inode_of(request, to), (uint64_t)to_offset, size));
}

static void on_fallocate(fuse_req_t request, fuse_ino_t id, int mode, off_t offset, off_t size,
                         struct fuse_file_info *file)
{
    (void)file;
    reply_status(request, volume_fallocate(volume_of(request), inode_of(request, id), mode,
                                           (uint64_t)offset, (uint64_t)size));
}

static void on_lseek(fuse_req_t request, fuse_ino_t id, off_t offset, int whence,
                     struct fuse_file_info *file)
{
    (void)file;
    int64_t found =
        volume_seek(volume_of(request), inode_of(request, id), (uint64_t)offset, whence);
    if (found < 0)
        reply_status(request, found);
    else
        fuse_reply_lseek(request, found);
}

/* The kernel queues a close behind its other background requests, so a sync can overtake it. The
 * file would seem to be open, and not be erased. So the sync waits until the queue is empty or, on
 * a mount that is never idle, has had time to turn over. */
static bool postpone_rest(struct server *server, fuse_req_t request)
{
    if (!volume_has_open_orphans(server->volume))
        return false;
    if (!server->rests.size)
        server->rest_patience = server->open_files + REST_PATIENCE;
    write_bytes(&server->rests, &request, sizeof(fuse_req_t));
    return !server->rests.failed;
}

void rests_answer(struct server *server)
{
    const fuse_req_t *requests = (const fuse_req_t *)server->rests.data;
    int result = server->rests.size ? volume_rest(server->volume) : 0;
    for (size_t i = 0; i < server->rests.size / sizeof(fuse_req_t); i++)
        reply_status(requests[i], result);
    buffer_free(&server->rests);
}

/* Syncing the mount point itself is how a user asks for a canonical image. */
static void on_fsync(fuse_req_t request, fuse_ino_t id, int data_only, struct fuse_file_info *file)
{
    (void)data_only;
    (void)file;
    struct volume *volume = volume_of(request);
    if (id != FUSE_ROOT_ID)
        reply_status(request, volume_sync(volume));
    else if (!postpone_rest(server_of(request), request))
        reply_status(request, volume_rest(volume));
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
