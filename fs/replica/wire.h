/* Messages over a stream of bytes, whose other end is not trusted. docs/replicate.md lists them. */
#ifndef FS_REPLICA_WIRE_H
#define FS_REPLICA_WIRE_H

#include "fs/replica/message.h"

/* The descriptors are borrowed. SIGPIPE must be ignored. */
struct wire {
    int in;
    int out;
    uint64_t traffic; /* bytes so far, in both directions */
    uint8_t *data;    /* the last message received: MESSAGE_BYTES_MAX, aligned to a page */
    size_t size;
};

/* The wire is to be freed whatever the result. */
int wire_init(struct wire *wire, int in, int out);
void wire_free(struct wire *wire);

/* These fail with -EPIPE if the other end has gone, and -EPROTO if it breaks the rules. */

/* The first bytes from a side, which name the protocol and its version. */
int wire_greet(struct wire *wire);
int wire_await_greeting(struct wire *wire);

int wire_send(struct wire *wire, enum message_type type, const void *data, size_t size);
/* Returns the type of the message. */
int wire_receive(struct wire *wire);

/* Transfers exactly `size` bytes, on any descriptor. An early end is -EPIPE. */
int stream_read(int fd, void *data, size_t size);
int stream_write(int fd, const void *data, size_t size);

#endif
