#include "fs/fuse/negotiation.h"

#include "fs/fuse/request_queue.h"

#include <linux/fuse.h>
#include <sys/uio.h>

/* The most data in one request: a power of two, of which the server's memory holds 32. */
static size_t request_bytes(size_t memory)
{
    size_t bytes = BULK_BYTES;
    while (2 * bytes <= memory / 32)
        bytes *= 2;
    return bytes;
}

/* Names each capability that is wanted, so that none comes on with a new libfuse. */
static void on_init(void *context, struct fuse_conn_info *connection)
{
    const struct server_options *options = ((struct server *)context)->options;
    unsigned wanted = FUSE_CAP_ASYNC_READ | FUSE_CAP_PARALLEL_DIROPS | FUSE_CAP_READDIRPLUS |
                      FUSE_CAP_DONT_MASK | FUSE_CAP_IOCTL_DIR;
#ifdef FUSE_CAP_HANDLE_KILLPRIV_V2
    wanted |= FUSE_CAP_HANDLE_KILLPRIV_V2;
#endif
    if (!options->no_xattrs)
        wanted |= FUSE_CAP_POSIX_ACL;
    if (!options->checks_callers)
        wanted |= FUSE_CAP_CACHE_SYMLINKS;
    connection->want = wanted & connection->capable;
    /* Writes from mappings share this limit with reads, which a pause must not hold up. */
    connection->max_background = connection->congestion_threshold = UINT16_MAX;
    connection->max_write =
        (unsigned)min_u64(connection->max_write, request_bytes(options->memory));
}

void negotiation_register(struct fuse_lowlevel_ops *table)
{
    table->init = on_init;
}

#ifdef FUSE_CAP_HANDLE_KILLPRIV_V2

int negotiation_prepare(struct fuse_session *session)
{
    (void)session;
    return 0;
}

#else

/* Before 3.17, libfuse has no name for HANDLE_KILLPRIV_V2, so the bit is added to its reply on the
 * way out. That reply is the first, and a kernel that does not know the bit ignores it. */
static ssize_t send_reply(int device, struct iovec *parts, int count, void *context)
{
    struct server *server = context;
    if (!server->has_replied && count == 2)
        ((struct fuse_init_out *)parts[1].iov_base)->flags |= FUSE_HANDLE_KILLPRIV_V2;
    server->has_replied = true;
    return writev(device, parts, count);
}

static ssize_t receive_request(int device, void *message, size_t size, void *context)
{
    (void)context;
    return read(device, message, size);
}

int negotiation_prepare(struct fuse_session *session)
{
    static const struct fuse_custom_io calls = {.writev = send_reply, .read = receive_request};
    return fuse_session_custom_io(session, &calls, fuse_session_fd(session));
}

#endif
