/* A side, as seen by the one who asks. Whatever it answers has a bounded size, and is checked. */
#ifndef FS_REPLICA_PEER_H
#define FS_REPLICA_PEER_H

#include "fs/replica/channel.h"

/* The caller initialises the channel, and leaves the rest zero. */
struct peer {
    struct channel channel;
    bool failed;   /* the last error came from this side or its channel */
    bool extended; /* it knows ASK_STATUS and the like; this shows by its second answer */
    struct cause cause;
};

/* Waits for the greeting, and for the answer that follows it unasked. */
int peer_meet(struct peer *peer);

/* Asking and awaiting are apart, so that two sides can work at once. */
int peer_ask(struct peer *peer, enum message_type type, const void *data, size_t size);
int peer_ask_about(struct peer *peer, enum message_type type, const struct extent_list *list);
/* Leaves the answer in the channel. It must have exactly `size` bytes. */
int peer_await(struct peer *peer, size_t size, const struct progress *progress);

/* Reads pages of a source. The list then points into the channel, until the next answer. */
int peer_read(struct peer *peer, struct extent_list *list);
/* Has a source check pages. Returns 1, or 0 if that takes a key which it lacks. */
int peer_check(struct peer *peer, const struct extent_list *list, struct damage *damage);
/* A side that is not extended is taken to hold the volume, from a time that is unknown. */
int peer_status(struct peer *peer, struct side_status *status);

/* Fails the peer for an answer that makes no sense, with -EPROTO. */
int peer_reject(struct peer *peer);

/* Ends the side's work, and yields how many bytes it says that it has read. */
int peer_end(struct peer *peer, const struct progress *progress, uint64_t *bytes_read);

#endif
