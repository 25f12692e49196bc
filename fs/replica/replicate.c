#include "fs/replica/replicate.h"

#include "fs/replica/start.h"
#include "fs/util/cleanup.h"

#include <errno.h>
#include <string.h>

/* Enough of a side to tell whether it has changed. */
struct fingerprint {
    uint8_t ends[DIGEST_BYTES];
    uint8_t journal[CRYPTO_HASH_SIZE];
};

struct replication {
    struct peer *source;
    struct peer *target;
    const struct progress *progress;
    struct replicate_result *result;
    struct geometry geometry;
    bool filler_unreadable; /* the source has a bad sector between its superblock and its groups */
    uint8_t *differing;     /* a bit for each group */
    struct extent_list suspects; /* pages that wait to be compared */
    struct extent_list wanted;   /* pages that wait to be copied */
    uint8_t request[LIST_PAGES * EXTENT_BYTES + 4];
};

static int ask(struct replication *job, struct peer *peer, enum message_type type,
               const struct extent_list *list)
{
    return peer_ask(peer, type, job->request, extent_list_encode(list, job->request));
}

/* Copying */

static int copy_wanted(struct replication *job)
{
    if (!job->wanted.pages)
        return 0;
    const struct channel *channel = &job->source->channel;
    size_t contents = (size_t)job->wanted.pages * PAGE_BYTES;
    size_t extents = extent_list_encode(&job->wanted, job->request);
    TRY(peer_ask(job->source, ASK_READ, job->request, extents));
    TRY(peer_await(job->source, contents + extents, NULL));
    if (memcmp(channel->data + contents, job->request, extents) != 0)
        return peer_reject(job->source);
    TRY(peer_ask(job->target, ASK_WRITE, channel->data, channel->size));
    job->result->pages_copied += job->wanted.pages;
    extent_list_clear(&job->wanted);
    return 0;
}

static int want(struct replication *job, uint64_t page)
{
    extent_list_add(&job->wanted, page);
    progress_show(job->result->comparison == COMPARE_NOTHING ? job->progress : NULL, "copying",
                  page, job->geometry.pages);
    return job->wanted.pages == LIST_PAGES ? copy_wanted(job) : 0;
}

/* Comparing */

/* Empties the suspects, and passes on each page that differs. */
static int compare_suspects(struct replication *job,
                            int (*differs)(struct replication *job, uint64_t page))
{
    const struct extent_list *list = &job->suspects;
    if (!list->pages)
        return 0;
    TRY(ask(job, job->source, ASK_DIGESTS, list));
    TRY(ask(job, job->target, ASK_DIGESTS, list));
    TRY(peer_await(job->source, (size_t)list->pages * DIGEST_BYTES, NULL));
    TRY(peer_await(job->target, (size_t)list->pages * DIGEST_BYTES, NULL));
    /* Copying uses the channels, so the digests are done with first. */
    bool equal[LIST_PAGES] = {0};
    for (size_t i = 0; i < list->pages; i++)
        equal[i] = memcmp(job->source->channel.data + i * DIGEST_BYTES,
                          job->target->channel.data + i * DIGEST_BYTES, DIGEST_BYTES) == 0;
    const bool *next = equal;
    for (const struct extent *extent = list->extents; extent < list->extents + list->count;
         extent++) {
        for (uint64_t page = extent->page; page < extent->page + extent->pages; page++)
            TRY(*next++ ? 0 : differs(job, page));
    }
    extent_list_clear(&job->suspects);
    return 0;
}

/* Each call must name pages above those of the last. */
static int suspect(struct replication *job, uint64_t first, uint64_t end)
{
    for (uint64_t page = first; page < end; page++) {
        extent_list_add(&job->suspects, page);
        if (job->suspects.pages == LIST_PAGES) {
            TRY(compare_suspects(job, want));
            progress_show(job->progress, "comparing pages", page, job->geometry.pages);
        }
    }
    return 0;
}

static int note_table(struct replication *job, uint64_t page)
{
    uint64_t group = page - job->geometry.tables_start;
    job->differing[group / 8] |= 1U << (group % 8);
    return 0;
}

static bool group_differs(const struct replication *job, uint64_t group)
{
    return job->differing[group / 8] >> (group % 8) & 1;
}

static int compare_tables(struct replication *job)
{
    const struct geometry *geometry = &job->geometry;
    for (uint64_t group = 0; group < geometry->groups; group++) {
        extent_list_add(&job->suspects, geometry->tables_start + group);
        if (job->suspects.pages == LIST_PAGES || group + 1 == geometry->groups) {
            TRY(compare_suspects(job, note_table));
            progress_show(job->progress, "comparing tables", group + 1, geometry->groups);
        }
    }
    return 0;
}

/* Goes through the image in order: the pages before the groups, the groups that differ, their
 * tables, and the pages after the journal. */
static int suspect_by_tables(struct replication *job)
{
    const struct geometry *geometry = &job->geometry;
    AUTO_FREE uint8_t *differing = job->differing = calloc(divide_up(geometry->groups, 8), 1);
    if (!differing)
        return -ENOMEM;
    TRY(compare_tables(job));
    /* That filler never changes, so the target's is right where the source's is lost. */
    TRY(suspect(job, 1, GROUPS_START - (job->filler_unreadable ? START_FILLER_PAGES : 0)));
    for (uint64_t group = 0; group < geometry->groups; group++) {
        uint64_t first = GROUPS_START + group * geometry->group_pages;
        if (group_differs(job, group))
            TRY(suspect(job, first, first + geometry->group_pages));
    }
    for (uint64_t page = geometry->tables_start; page < geometry->journal_start;) {
        for (uint64_t group = 0; group < geometry->groups; group++, page++)
            TRY(group_differs(job, group) ? suspect(job, page, page + 1) : 0);
    }
    return suspect(job, geometry->journal_start + geometry->journal_pages, geometry->pages - 1);
}

/* Sends every page that differs but the first and the last, which are in the handshake. */
static int copy_differences(struct replication *job)
{
    uint64_t last = job->geometry.pages - 1;
    if (job->result->comparison == COMPARE_NOTHING) {
        for (uint64_t page = 1; page < last; page++)
            TRY(want(job, page));
    } else {
        TRY(job->result->comparison == COMPARE_TABLES ? suspect_by_tables(job)
                                                      : suspect(job, 1, last));
        TRY(compare_suspects(job, want));
    }
    return copy_wanted(job);
}

/* Noticing a writer that no lock shows, such as one on another machine */

/* Empties the suspects, and leaves one digest of them in the channel of each peer. */
static int summarise(struct replication *job, struct peer *const *peers, size_t count)
{
    for (size_t i = 0; i < count; i++)
        TRY(ask(job, peers[i], ASK_SUMMARY, &job->suspects));
    for (size_t i = 0; i < count; i++)
        TRY(peer_await(peers[i], DIGEST_BYTES, NULL));
    extent_list_clear(&job->suspects);
    return 0;
}

/* A writer that finds the image at rest changes one of these pages before any other: a header, or
 * the start or the end of the journal. When it is at rest again, the superblocks have changed. */
static int fingerprint_ends(struct replication *job, struct peer *const *peers, size_t count,
                            struct fingerprint *prints)
{
    const struct geometry *geometry = &job->geometry;
    uint64_t journal_end = geometry->journal_start + geometry->journal_pages;
    const uint64_t pages[] = {0,
                              1,
                              geometry->journal_start,
                              journal_end - 2,
                              journal_end - 1,
                              geometry->pages - 2,
                              geometry->pages - 1};
    for (size_t i = 0; i < sizeof pages / sizeof *pages; i++)
        extent_list_add(&job->suspects, pages[i]);
    TRY(summarise(job, peers, count));
    for (size_t i = 0; i < count; i++)
        memcpy(prints[i].ends, peers[i]->channel.data, DIGEST_BYTES);
    return 0;
}

static int fingerprint_journals(struct replication *job, struct peer *const *peers, size_t count,
                                struct fingerprint *prints)
{
    const struct geometry *geometry = &job->geometry;
    for (size_t i = 0; i < count; i++)
        memset(prints[i].journal, 0, sizeof prints[i].journal);
    for (uint32_t page = 0; page < geometry->journal_pages; page++) {
        extent_list_add(&job->suspects, geometry->journal_start + page);
        if (job->suspects.pages < LIST_PAGES && page + 1 < geometry->journal_pages)
            continue;
        TRY(summarise(job, peers, count));
        for (size_t i = 0; i < count; i++) {
            uint8_t chain[CRYPTO_HASH_SIZE + DIGEST_BYTES];
            memcpy(mempcpy(chain, prints[i].journal, CRYPTO_HASH_SIZE), peers[i]->channel.data,
                   DIGEST_BYTES);
            crypto_sha256(chain, sizeof chain, prints[i].journal);
        }
    }
    return 0;
}

/* A writer that was already at work may change nothing but the middle of the journal. */
static int check_unchanged(struct replication *job, struct peer *const *peers, size_t count,
                           const struct fingerprint *before, bool was_at_rest)
{
    struct fingerprint after[2] = {before[0], before[1]};
    TRY(fingerprint_ends(job, peers, count, after));
    if (!was_at_rest)
        TRY(fingerprint_journals(job, peers, count, after));
    for (size_t i = 0; i < count; i++) {
        peers[i]->failed = memcmp(&before[i], &after[i], sizeof *after) != 0;
        if (peers[i]->failed)
            return cause_set(&peers[i]->cause, -EBUSY, CHANGED_MEANWHILE);
    }
    return 0;
}

/* The whole */

/* Passes the source's handshake to the target, and takes its comparison. */
static int begin(struct replication *job)
{
    const struct channel *from = &job->source->channel;
    struct handshake handshake;
    if (handshake_decode(&handshake, from->data, from->size) < 0)
        return peer_reject(job->source);
    job->geometry = handshake.header.geometry;
    job->filler_unreadable = !bytes_trim(handshake.filler, sizeof handshake.filler);
    TRY(peer_ask(job->target, ASK_BEGIN, from->data, from->size));
    TRY(peer_await(job->target, 2, NULL));
    const uint8_t *answer = job->target->channel.data;
    if (answer[0] > COMPARE_NOTHING || answer[1] > 2)
        return peer_reject(job->target);
    *job->result = (struct replicate_result){
        .comparison = answer[0], .image_pages = job->geometry.pages, .pages_copied = answer[1]};
    return 0;
}

int replicate(struct peer *source, struct peer *target, const struct replicate_options *options,
              struct replicate_result *result)
{
    AUTO_FREE struct replication *job = calloc(1, sizeof *job);
    if (!job)
        return -ENOMEM;
    job->source = source;
    job->target = target;
    job->progress = options->progress;
    job->result = result;
    TRY(begin(job));

    /* Only a target that is to be compared by its tables is an image of this layout. Any other
     * watches itself. */
    struct peer *const peers[] = {source, target};
    size_t images = result->comparison == COMPARE_TABLES ? 2 : 1;
    struct fingerprint prints[2] = {0};
    TRY(fingerprint_ends(job, peers, images, prints));
    TRY(fingerprint_journals(job, peers, images, prints));
    bool at_rest =
        images == 2 && memcmp(prints[0].journal, prints[1].journal, sizeof prints->journal) == 0;
    result->journals_differed = images == 2 && !at_rest;
    if (images == 2 && (!at_rest || options->full))
        result->comparison = COMPARE_PAGES;

    TRY(copy_differences(job));
    TRY(check_unchanged(job, peers, images, prints, at_rest));
    TRY(peer_end(source, NULL, &result->source_read));
    result->committing = true;
    return peer_end(target, options->progress, &result->target_read);
}
