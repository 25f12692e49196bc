#include "fs/fuse/request.h"

#include <errno.h>

void reply_status(fuse_req_t request, int64_t result)
{
    fuse_reply_err(request, result == -EBADMSG ? EIO : result < 0 ? (int)-result : 0);
}

void *reply_space(fuse_req_t request, size_t size)
{
    struct buffer *reply = &server_of(request)->reply;
    reply->size = 0;
    reply->failed = false;
    void *space = buffer_extend(reply, size);
    if (!space)
        reply_status(request, -ENOMEM);
    return space;
}

struct fuse_entry_param entry_of(struct inode *inode, const struct stat *stat)
{
    return (struct fuse_entry_param){
        .ino = (uintptr_t)inode,
        .attr = *stat,
        .attr_timeout = CACHE_SECONDS,
        .entry_timeout = CACHE_SECONDS,
    };
}
