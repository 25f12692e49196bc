#include "fs/replica/serve.h"

#include "fs/device/rescue.h"
#include "fs/replica/hash_check.h"
#include "fs/replica/reformat.h"

#include <errno.h>
#include <string.h>

struct responder {
    struct channel *channel;
    struct cause cause;
    struct device *device; /* NULL while there is nothing to read */
    uint64_t pages;
    bool tolerant; /* a page that cannot be read counts as different, so that it is rewritten */
    struct side_status status;
    uint64_t pages_read;
    struct extent_list list;
    uint8_t digests[LIST_PAGES * DIGEST_BYTES];
    unsigned percent_told;
};

static int tell_failure(struct channel *channel, int error, const struct cause *cause)
{
    CLEANUP(buffer_free) struct buffer message = {0};
    failure_encode(error, cause, &message);
    if (write_end(&message) == 0)
        channel_send(channel, TELL_FAILURE, message.data, message.size);
    return error;
}

int serve_refusal(struct channel *channel, int error, const struct cause *cause)
{
    channel_greet(channel);
    return tell_failure(channel, error, cause);
}

static int answer(struct responder *side, const void *data, size_t size)
{
    return channel_send(side->channel, TELL_ANSWER, data, size);
}

static int answer_first(struct responder *side, const void *data, size_t size)
{
    TRY(answer(side, data, size));
    return channel_send(side->channel, TELL_PROGRESS, &(uint8_t){PROGRESS_EXTENDED}, 1);
}

static void read_each_page(struct responder *side)
{
    for (uint32_t i = 0; i < side->list.count; i++) {
        const struct extent *extent = &side->list.extents[i];
        for (size_t at = 0; at < extent->pages; at++)
            device_read_or_zero(side->device, extent->page + at, extent->data + at * PAGE_BYTES);
    }
}

/* Puts the pages that the last request names in its place. */
static int read_extents(struct responder *side)
{
    struct channel *channel = side->channel;
    if (!side->device)
        return -EPROTO;
    TRY(extent_list_decode(&side->list, channel->data, channel->size, false, 0, side->pages));
    extent_list_place(&side->list, channel->data);
    side->pages_read += side->list.pages;
    int result = side->device->read(side->device, side->list.extents, side->list.count);
    if (result != -EIO || !side->tolerant)
        return result;
    read_each_page(side);
    return 0;
}

/* Answers with a digest of each page, or with one of them all. */
static int answer_digests(struct responder *side, bool each)
{
    TRY(read_extents(side));
    size_t count = each ? side->list.pages : 1;
    size_t size = side->list.pages / count * PAGE_BYTES;
    for (size_t i = 0; i < count; i++) {
        uint8_t hash[CRYPTO_HASH_SIZE];
        crypto_sha256(side->channel->data + i * size, size, hash);
        memcpy(side->digests + i * DIGEST_BYTES, hash, DIGEST_BYTES);
    }
    return answer(side, side->digests, count * DIGEST_BYTES);
}

static int answer_end(struct responder *side)
{
    uint8_t bytes[8];
    store_uint(bytes, side->pages_read * PAGE_BYTES, sizeof bytes);
    return answer(side, bytes, sizeof bytes);
}

/* The requests that either side takes. */
static int answer_common(struct responder *side, int type)
{
    if (type == ASK_DIGESTS || type == ASK_SUMMARY)
        return answer_digests(side, type == ASK_DIGESTS);
    if (type != ASK_STATUS)
        return -EPROTO;
    uint8_t bytes[STATUS_BYTES];
    status_encode(&side->status, bytes);
    return answer(side, bytes, sizeof bytes);
}

/* The source */

static int answer_handshake(struct responder *side, const struct image *image)
{
    uint8_t *ends = side->channel->data;
    const struct extent extents[] = {{0, 1, ends}, {side->pages - 1, 1, ends + PAGE_BYTES}};
    TRY(side->device->read(side->device, extents, 2));
    side->pages_read += 2 + FIRST_FILLER_PAGES;
    struct handshake handshake = {image->header};
    memcpy(handshake.ends, ends, sizeof handshake.ends);
    reformat_hash_filler(side->device,
                         handshake.filler); /* on failure zeros, which match nothing */
    CLEANUP(buffer_free) struct buffer message = {0};
    handshake_encode(&handshake, &message);
    TRY(write_end(&message));
    return answer_first(side, message.data, message.size);
}

static int answer_pages(struct responder *side)
{
    TRY(read_extents(side));
    uint8_t *data = side->channel->data;
    size_t size = (size_t)side->list.pages * PAGE_BYTES;
    return answer(side, data, size + extent_list_encode(&side->list, data + size));
}

/* As peer_check, for the pages that the last request names. */
static int check_extents(struct responder *side, const struct replica_source *source,
                         struct damage *damage)
{
    const struct header *header = &source->image->header;
    if (header->geometry.final) {
        struct stripes stripes = header_stripes(header);
        TRY(read_extents(side));
        TRY(hash_check(side->device, &stripes, &side->list, damage));
        return 1;
    }
    struct channel *channel = side->channel;
    TRY(extent_list_decode(&side->list, channel->data, channel->size, false, 1, side->pages - 1));
    return source->check ? source->check(source->context, &side->list, damage, &side->cause) : 0;
}

static int answer_check(struct responder *side, const struct replica_source *source)
{
    struct damage damage = {0};
    int checked = check_extents(side, source, &damage);
    TRY(checked);
    uint8_t bytes[DAMAGE_BYTES];
    damage_encode(&damage, bytes);
    return answer(side, bytes, checked ? sizeof bytes : 0);
}

static int run_source(struct responder *side, const struct replica_source *source)
{
    side->device = source->image->medium.device;
    side->pages = source->image->header.geometry.pages;
    side->status = (struct side_status){.holds_volume = true, .modified = source->modified};
    TRY(answer_handshake(side, source->image));
    for (;;) {
        int type = channel_receive(side->channel);
        TRY(type);
        if (source->confirm)
            TRY(source->confirm(source->context, &side->cause));
        if (type == ASK_END)
            return answer_end(side);
        TRY(type == ASK_READ    ? answer_pages(side)
            : type == ASK_CHECK ? answer_check(side, source)
                                : answer_common(side, type));
    }
}

int serve_source(struct channel *channel, const struct replica_source *source)
{
    AUTO_FREE struct responder *side = calloc(1, sizeof *side);
    if (!side)
        return serve_refusal(channel, -ENOMEM, &(struct cause){""});
    side->channel = channel;
    TRY(channel_greet(channel));
    int result = run_source(side, source);
    return result < 0 ? tell_failure(channel, result, &side->cause) : 0;
}

/* The target */

/* A channel that has gone must not stop the work, so a failure here is of no account. */
static void tell_progress(void *context, const char *task, uint64_t done, uint64_t total)
{
    (void)task;
    struct responder *side = context;
    uint8_t percent = total ? (uint8_t)(100 * done / total) : 0;
    if (percent > side->percent_told) {
        side->percent_told = percent;
        channel_send(side->channel, TELL_PROGRESS, &percent, 1);
    }
}

static int answer_begin(struct responder *side, struct target *target)
{
    struct channel *channel = side->channel;
    int type = channel_receive(channel);
    TRY(type);
    if (type == ASK_END) { /* it was only to be opened */
        TRY(target->image ? target_check_whole(target, &side->cause) : -ENOENT);
        TRY(answer_end(side));
        return 0;
    }
    struct handshake handshake;
    if (type != ASK_BEGIN && type != ASK_DRY_RUN)
        return -EPROTO;
    TRY(handshake_decode(&handshake, channel->data, channel->size));
    target->options.dry_run |= type == ASK_DRY_RUN;
    int comparison = target_begin(target, &handshake, &side->cause);
    TRY(comparison);
    if (comparison != COMPARE_NOTHING)
        side->device = target->image->medium.device;
    side->pages = handshake.header.geometry.pages;
    side->status = target->status;
    TRY(answer(side, (uint8_t[]){(uint8_t)comparison, (uint8_t)target->ends_differing}, 2));
    return 1;
}

static int run_target(struct responder *side, struct target *target)
{
    struct channel *channel = side->channel;
    TRY(answer_first(side, &(uint8_t){target->resumed}, 1));
    int begun = answer_begin(side, target);
    if (begun <= 0)
        return begun;
    for (int type; (type = channel_receive(channel)) != ASK_END;) {
        TRY(type);
        TRY(type == ASK_WRITE ? target_write(target, channel->data, channel->size, &side->cause)
                              : answer_common(side, type));
    }
    struct progress progress = {tell_progress, side};
    TRY(target_commit(target, &progress, &side->cause));
    return answer_end(side);
}

int serve_target(struct channel *channel, struct target *target)
{
    AUTO_FREE struct responder *side = calloc(1, sizeof *side);
    if (!side)
        return serve_refusal(channel, -ENOMEM, &(struct cause){""});
    side->channel = channel;
    side->tolerant = true;
    TRY(channel_greet(channel));
    int result = run_target(side, target);
    return result < 0 ? tell_failure(channel, result, &side->cause) : 0;
}
