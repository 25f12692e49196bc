#include "fs/fuse/request.h"

#include "fs/fuse/mappings.h"
#include "fs/fuse/short_numbers.h"
#include "fs/fuse/workers.h"

#include <errno.h>

void reply_status(fuse_req_t request, int64_t result)
{
    fuse_reply_err(request, result < 0 ? error_number((int)result) : 0);
}

void *reply_space(fuse_req_t request, size_t size)
{
    void *space = workers_reply_space(server_of(request)->workers, size);
    if (!space)
        reply_status(request, -ENOMEM);
    return space;
}

int64_t sync_if(fuse_req_t request, bool wanted, int64_t result)
{
    if (wanted && result >= 0)
        TRY(volume_sync(volume_of(request)));
    return result;
}

struct fuse_entry_param entry_of(struct server *server, struct inode *inode,
                                 const struct stat *stat)
{
    const struct server_options *options = server->options;
    struct fuse_entry_param entry = {
        .ino = (uintptr_t)inode,
        .generation = inode ? (uint32_t)(server->first_generation + volume_generation(inode)) : 0,
        .attr = *stat,
        .entry_timeout = server->cache_seconds,
    };
    if (!options->checks_callers && !mappings_may_fill(server, inode, stat))
        entry.attr_timeout = server->cache_seconds;
    if (options->uid != ID_AS_STORED)
        entry.attr.st_uid = options->uid;
    if (options->gid != ID_AS_STORED)
        entry.attr.st_gid = options->gid;
    if (options->short_numbers) {
        GUARD(&server->lock);
        entry.attr.st_ino = short_number(&server->short_numbers, stat->st_ino);
    }
    return entry;
}

struct stat shown_stat(fuse_req_t request, struct inode *inode)
{
    struct stat stat;
    volume_stat(volume_of(request), inode, &stat);
    return entry_of(server_of(request), inode, &stat).attr;
}
