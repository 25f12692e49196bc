/*
 * The two sides of a replication. Each answers the requests on a channel, and never makes one, so a
 * side is the same whether it is a thread here or a process on another machine.
 *
 * Each of these greets, and reports any failure on the channel as well as to its caller.
 */
#ifndef FS_REPLICA_SERVE_H
#define FS_REPLICA_SERVE_H

#include "fs/replica/channel.h"
#include "fs/replica/target.h"

struct replica_source {
    const struct image *image; /* needs no key, and is only read */
    uint64_t modified;         /* as in struct side_status */
    /* For an image that a daemon has open; otherwise NULL. The first is called before each request,
     * and fails if the image may have changed. The second is as peer_check. */
    int (*confirm)(void *context, struct cause *cause);
    int (*check)(void *context, const struct extent_list *list, struct damage *damage,
                 struct cause *cause);
    void *context;
};

int serve_source(struct channel *channel, const struct replica_source *source);
/* Takes a target that is open. */
int serve_target(struct channel *channel, struct target *target);
/* For a side that could not be opened. Returns `error`. */
int serve_refusal(struct channel *channel, int error, const struct cause *cause);

#endif
