#include "fs/replica/channel.h"

#include "fs/util/cleanup.h"

#include <errno.h>
#include <poll.h>
#include <string.h>

enum { HEAD_BYTES = 5 };

static const char greeting[] = "rbstfs replica 1\n";

static int stream_transfer(int fd, bool writing, uint8_t *data, size_t size)
{
    while (size) {
        ssize_t done = writing ? write(fd, data, size) : read(fd, data, size);
        if (done > 0) {
            data += done;
            size -= (size_t)done;
        } else if (done == 0 || errno == ECONNRESET) {
            return -EPIPE;
        } else if (errno == EAGAIN) { /* a remote shell may leave its streams so */
            poll(&(struct pollfd){fd, writing ? POLLOUT : POLLIN}, 1, -1);
        } else if (errno != EINTR) {
            return -errno;
        }
    }
    return 0;
}

int stream_read(int fd, void *data, size_t size)
{
    return stream_transfer(fd, false, data, size);
}

int stream_write(int fd, const void *data, size_t size)
{
    return stream_transfer(fd, true, (uint8_t *)data, size);
}

int channel_init(struct channel *channel, int in, int out)
{
    *channel = (struct channel){.in = in, .out = out, .data = message_alloc()};
    return channel->data ? 0 : -ENOMEM;
}

void channel_free(struct channel *channel)
{
    free(TAKE(channel->data));
}

int channel_greet(struct channel *channel)
{
    channel->traffic += strlen(greeting);
    return stream_write(channel->out, greeting, strlen(greeting));
}

/* A byte at a time, so that a shorter text from another program is not waited on. */
int channel_await_greeting(struct channel *channel)
{
    for (const char *expected = greeting; *expected; expected++, channel->traffic++) {
        char found;
        TRY(stream_read(channel->in, &found, 1));
        if (found != *expected)
            return found == '\r' && *expected == '\n' ? -ENOTTY : -EPROTO;
    }
    return 0;
}

int channel_send(struct channel *channel, enum message_type type, const void *data, size_t size)
{
    uint8_t head[HEAD_BYTES] = {type};
    store_uint(head + 1, size, 4);
    channel->traffic += sizeof head + size;
    TRY(stream_write(channel->out, head, sizeof head));
    return stream_write(channel->out, data, size);
}

int channel_receive(struct channel *channel)
{
    uint8_t head[HEAD_BYTES];
    TRY(stream_read(channel->in, head, sizeof head));
    channel->size = load_uint(head + 1, 4);
    if (channel->size > MESSAGE_BYTES_MAX)
        return -EPROTO;
    TRY(stream_read(channel->in, channel->data, channel->size));
    channel->traffic += sizeof head + channel->size;
    return head[0];
}
