#include "fs/replica/replicate.h"

#include "fs/format/superblock.h"
#include "fs/image/copies.h"
#include "fs/replica/differences.h"
#include "fs/replica/page_check.h"
#include "fs/util/error.h"

#include <inttypes.h>
#include <string.h>

/* Beginning */

int replication_open(struct replication *job)
{
    const struct channel *from = &job->source->channel;
    if (handshake_decode(&job->handshake, from->data, from->size) < 0)
        return peer_reject(job->source);
    return 0;
}

/* Release 1.1.0 answers what it does not know with no more than "Protocol error". */
static int explain_refusal(struct replication *job, int error)
{
    struct peer *target = job->target;
    if (target->extended || error != -EIO)
        return error;
    uint32_t format = job->handshake.header.geometry.format;
    if (format != FORMAT_1)
        return cause_set(
            &target->cause, error,
            "the other side runs rbstfs 1.1.0, which cannot take an image of format %" PRIu32
            "; upgrade it there",
            format);
    if (job->dry_run)
        return cause_set(&target->cause, error,
                         "the other side runs rbstfs 1.1.0, which has no dry run");
    return error;
}

static int offer_handshake(struct replication *job)
{
    const struct channel *from = &job->source->channel;
    TRY(peer_ask(job->target, job->dry_run ? ASK_DRY_RUN : ASK_BEGIN, from->data, from->size));
    TRY(peer_await(job->target, 2, NULL));
    const uint8_t *answer = job->target->channel.data;
    if (answer[0] > COMPARE_NOTHING || answer[1] > HEADER_COPIES)
        return peer_reject(job->target);
    job->result = (struct replicate_result){.comparison = answer[0], .pages_copied = answer[1]};
    return 0;
}

/* Returns whether the target holds another state of the volume, and not just a decayed copy of the
 * source's: decay does not strike both headers, or both superblocks. */
static int holds_other_state(struct replication *job)
{
    if (!job->target_status.holds_volume)
        return false;
    if (job->result.comparison == COMPARE_NOTHING || job->result.pages_copied == HEADER_COPIES)
        return true;
    struct extent_list list = {0};
    for (unsigned copy = 0; copy < SUPERBLOCK_COPIES; copy++)
        extent_list_add(&list, superblock_page(&job->handshake.header.geometry, copy));
    struct peer *const peers[] = {job->source, job->target};
    for (size_t i = 0; i < 2; i++) {
        TRY(peer_ask_about(peers[i], ASK_DIGESTS, &list));
        TRY(peer_await(peers[i], SUPERBLOCK_COPIES * DIGEST_BYTES, NULL));
    }
    const uint8_t *new = job->source->channel.data;
    const uint8_t *old = job->target->channel.data;
    return memcmp(new, old, DIGEST_BYTES) != 0 &&
           memcmp(new + DIGEST_BYTES, old + DIGEST_BYTES, DIGEST_BYTES) != 0;
}

static int compare_states(struct replication *job)
{
    struct side_status source;
    TRY(peer_status(job->source, &source));
    TRY(peer_status(job->target, &job->target_status));
    int differs = holds_other_state(job);
    TRY(differs);
    /* The target sees only that the headers agree. One that is not compared has been cut short. */
    if (differs && job->target_status.is_final && job->result.comparison != COMPARE_NOTHING &&
        !job->force) {
        job->target->failed = true;
        return cause_set(&job->target->cause, -EEXIST, ANOTHER_FINAL);
    }
    job->result.target_is_newer =
        differs && source.modified && job->target_status.modified > source.modified;
    return 0;
}

int replication_begin(struct replication *job)
{
    struct replicate_result *result = &job->result;
    int error = offer_handshake(job);
    if (error < 0)
        return explain_refusal(job, error);

    /* Only a target that is to be compared by its tables is an image of this layout. Any other
     * watches itself. */
    bool by_tables = result->comparison == COMPARE_TABLES;
    job->watched = (struct watched_sides){
        &job->handshake.header.geometry, by_tables ? 2 : 1, {job->source, job->target}};
    TRY(fingerprints_take(&job->watched));
    /* The tables of an image that has crashed may be out of date. */
    result->journals_differed = by_tables && !fingerprints_show_rest(&job->watched);
    if (by_tables && (result->journals_differed || job->full))
        result->comparison = COMPARE_PAGES;
    return compare_states(job);
}

/* Sending */

struct sender {
    struct device source; /* for page_check, which reads through it */
    struct replication *job;
    struct extent_list wanted; /* pages that wait to be sent */
    uint8_t *message;          /* those, with their contents */
    bool checking;
};

static void sender_free(struct sender *sender)
{
    free(sender->message);
    free(sender);
}

DEFINE_CLEANUP(struct sender, sender_free)

static int read_source(struct device *device, const struct extent *extents, size_t count)
{
    struct extent_list list = {.count = (uint32_t)count};
    for (size_t i = 0; i < count; i++) {
        list.extents[i] = extents[i];
        list.pages += extents[i].pages;
    }
    TRY(peer_read(((struct sender *)device)->job->source, &list));
    for (size_t i = 0; i < count; i++)
        memcpy(extents[i].data, list.extents[i].data, (size_t)extents[i].pages * PAGE_BYTES);
    return 0;
}

/* Returns 1, or 0 if that takes a key which neither machine has. */
static int find_damage(struct sender *sender, struct damage *damage)
{
    const struct replication *job = sender->job;
    if (!job->keys || job->handshake.header.geometry.final)
        return peer_check(job->source, &sender->wanted, damage);
    const struct medium medium = {&sender->source, job->keys, job->handshake.header.geometry};
    TRY(page_check(&medium, &sender->wanted, damage));
    return 1;
}

static int check_wanted(struct sender *sender)
{
    struct replication *job = sender->job;
    struct damage damage = {0};
    int checked = sender->checking ? find_damage(sender, &damage) : 0;
    TRY(checked);
    sender->checking = checked;
    job->result.pages_checked += checked ? sender->wanted.pages : 0;
    job->result.pages_damaged += damage.pages;
    if (!damage.pages || !job->target_status.holds_volume)
        return 0;
    job->source->failed = true;
    return cause_set(&job->source->cause, -ERR_DAMAGED,
                     "page %" PRIu64 " is damaged%s, so the copy was left as it was", damage.first,
                     job->result.journals_differed ? " or the image has crashed" : "");
}

static int send_wanted(struct sender *sender)
{
    struct replication *job = sender->job;
    struct channel *from = &job->source->channel;
    if (!sender->wanted.pages)
        return 0;
    /* A dry run needs the contents only to check them here. */
    if (!job->dry_run || job->keys)
        TRY(peer_read(job->source, &sender->wanted));
    /* The check asks the source for more, so the answer is taken out of its channel. */
    size_t size = from->size;
    uint8_t *spare = sender->message;
    sender->message = from->data;
    from->data = spare;

    TRY(check_wanted(sender));
    if (!job->dry_run)
        TRY(peer_ask(job->target, ASK_WRITE, sender->message, size));
    job->result.pages_copied += sender->wanted.pages;
    extent_list_clear(&sender->wanted);
    return 0;
}

static int want(void *context, uint64_t page)
{
    struct sender *sender = context;
    extent_list_add(&sender->wanted, page);
    return sender->wanted.pages == LIST_PAGES ? send_wanted(sender) : 0;
}

int replication_transfer(struct replication *job)
{
    CLEANUP(sender_free_at) struct sender *sender = calloc(1, sizeof *sender);
    if (!sender || !(sender->message = message_alloc()))
        return -ENOMEM;
    sender->source.read = read_source;
    sender->job = job;
    /* A source reads a page again to check it, which is not worth while with nothing to spoil. */
    sender->checking = job->keys || job->target_status.holds_volume;
    const struct difference_search search = {
        job->source,   job->target, &job->handshake, job->result.comparison,
        job->progress, want,        sender};
    TRY(differences_find(&search));
    TRY(send_wanted(sender));
    TRY(fingerprints_check(&job->watched));
    return peer_end(job->source, NULL, &job->result.source_read);
}

int replication_commit(struct replication *job)
{
    return peer_end(job->target, job->progress, &job->result.target_read);
}
