#include "fs/replica/wire.h"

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

int wire_init(struct wire *wire, int in, int out)
{
    *wire = (struct wire){.in = in, .out = out, .data = message_alloc()};
    return wire->data ? 0 : -ENOMEM;
}

void wire_free(struct wire *wire)
{
    free(TAKE(wire->data));
}

int wire_greet(struct wire *wire)
{
    wire->traffic += strlen(greeting);
    return stream_write(wire->out, greeting, strlen(greeting));
}

/* A byte at a time, so that a shorter text from another program is not waited on. */
int wire_await_greeting(struct wire *wire)
{
    for (const char *expected = greeting; *expected; expected++, wire->traffic++) {
        char found;
        TRY(stream_read(wire->in, &found, 1));
        if (found != *expected)
            return -EPROTO;
    }
    return 0;
}

int wire_send(struct wire *wire, enum message_type type, const void *data, size_t size)
{
    uint8_t head[HEAD_BYTES] = {type};
    store_uint(head + 1, size, 4);
    wire->traffic += sizeof head + size;
    TRY(stream_write(wire->out, head, sizeof head));
    return stream_write(wire->out, data, size);
}

int wire_receive(struct wire *wire)
{
    uint8_t head[HEAD_BYTES];
    TRY(stream_read(wire->in, head, sizeof head));
    wire->size = load_uint(head + 1, 4);
    if (wire->size > MESSAGE_BYTES_MAX)
        return -EPROTO;
    TRY(stream_read(wire->in, wire->data, wire->size));
    wire->traffic += sizeof head + wire->size;
    return head[0];
}
