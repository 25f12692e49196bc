/* Messages over a stream of bytes, whose other end is not trusted. docs/replicate.md lists them. */
#ifndef FS_REPLICA_CHANNEL_H
#define FS_REPLICA_CHANNEL_H

#include "fs/replica/message.h"

/* The descriptors are borrowed. SIGPIPE must be ignored. */
struct channel {
    int in;
    int out;
    uint64_t traffic; /* bytes so far, in both directions */
    uint8_t *data;    /* the last message received: MESSAGE_BYTES_MAX, aligned to a page */
    size_t size;
};

/* The channel is to be freed whatever the result. */
int channel_init(struct channel *channel, int in, int out);
void channel_free(struct channel *channel);

/* These fail with -EPIPE if the other end has gone, and -EPROTO if it breaks the rules. */

/* The first bytes from a side, which name the protocol and its version. -ENOTTY if they came
 * through a terminal, which alters bytes. */
int channel_greet(struct channel *channel);
int channel_await_greeting(struct channel *channel);

int channel_send(struct channel *channel, enum message_type type, const void *data, size_t size);
/* Returns the type of the message. */
int channel_receive(struct channel *channel);

/* Transfers exactly `size` bytes, on any descriptor. An early end is -EPIPE. */
int stream_read(int fd, void *data, size_t size);
int stream_write(int fd, const void *data, size_t size);

#endif
