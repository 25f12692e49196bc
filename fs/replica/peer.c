#include "fs/replica/peer.h"

#include "fs/util/cleanup.h"

#include <errno.h>
#include <string.h>

static int fail(struct peer *peer, int error)
{
    peer->failed = true;
    if (error == -EPIPE)
        return cause_set(&peer->cause, error, "the connection was lost");
    if (error == -EPROTO)
        return cause_set(&peer->cause, error, "the other side broke the protocol");
    return error;
}

int peer_reject(struct peer *peer)
{
    return fail(peer, -EPROTO);
}

/* The percentages must rise, which bounds their number. */
static int receive_answer(struct peer *peer, const struct progress *progress)
{
    struct channel *channel = &peer->channel;
    for (unsigned percent = 0;;) {
        int type = channel_receive(channel);
        if (type == TELL_ANSWER)
            return 0;
        if (type == TELL_FAILURE)
            return fail(peer, failure_decode(channel->data, channel->size, &peer->cause));
        if (type != TELL_PROGRESS || channel->size != 1 || channel->data[0] <= percent)
            return fail(peer, type < 0 ? type : -EPROTO);
        percent = channel->data[0];
        if (percent == PROGRESS_EXTENDED)
            peer->extended = true;
        else
            progress_show(progress, "finishing", percent, 100);
    }
}

int peer_meet(struct peer *peer)
{
    int result = channel_await_greeting(&peer->channel);
    if (result == 0)
        return receive_answer(peer, NULL);
    peer->failed = true;
    if (result == -ENOTTY)
        return cause_set(&peer->cause, result,
                         "the remote shell opened a terminal, which alters bytes; give ssh -T, "
                         "and not -t");
    if (result == -EPROTO)
        return cause_set(&peer->cause, result,
                         "the other side is not this version of rbstfs, or its shell prints "
                         "something at login");
    return cause_set(&peer->cause, -ECONNREFUSED, "rbstfs did not start on the other side");
}

int peer_ask(struct peer *peer, enum message_type type, const void *data, size_t size)
{
    int result = channel_send(&peer->channel, type, data, size);
    if (result == 0)
        return 0;
    /* A side that hangs up has usually said why. */
    if (result == -EPIPE)
        TRY(receive_answer(peer, NULL));
    return fail(peer, result);
}

int peer_ask_about(struct peer *peer, enum message_type type, const struct extent_list *list)
{
    uint8_t request[LIST_BYTES_MAX];
    return peer_ask(peer, type, request, extent_list_encode(list, request));
}

int peer_await(struct peer *peer, size_t size, const struct progress *progress)
{
    TRY(receive_answer(peer, progress));
    return peer->channel.size == size ? 0 : peer_reject(peer);
}

int peer_read(struct peer *peer, struct extent_list *list)
{
    uint8_t request[LIST_BYTES_MAX];
    size_t size = extent_list_encode(list, request);
    size_t contents = (size_t)list->pages * PAGE_BYTES;
    TRY(peer_ask(peer, ASK_READ, request, size));
    TRY(peer_await(peer, contents + size, NULL));
    if (memcmp(peer->channel.data + contents, request, size) != 0)
        return peer_reject(peer);
    extent_list_place(list, peer->channel.data);
    return 0;
}

int peer_check(struct peer *peer, const struct extent_list *list, struct damage *damage)
{
    if (!peer->extended)
        return 0;
    TRY(peer_ask_about(peer, ASK_CHECK, list));
    TRY(receive_answer(peer, NULL));
    if (peer->channel.size != DAMAGE_BYTES)
        return peer->channel.size ? peer_reject(peer) : 0;
    *damage = damage_decode(peer->channel.data);
    return 1;
}

int peer_status(struct peer *peer, struct side_status *status)
{
    *status = (struct side_status){.holds_volume = true};
    if (!peer->extended)
        return 0;
    TRY(peer_ask(peer, ASK_STATUS, NULL, 0));
    TRY(peer_await(peer, STATUS_BYTES, NULL));
    *status = status_decode(peer->channel.data);
    return 0;
}

int peer_end(struct peer *peer, const struct progress *progress, uint64_t *bytes_read)
{
    TRY(peer_ask(peer, ASK_END, NULL, 0));
    TRY(peer_await(peer, 8, progress));
    *bytes_read = load_uint(peer->channel.data, 8);
    return 0;
}
