#include "fs/image/lease.h"

#include "fs/image/lease_pages.h"

#include <errno.h>
#include <stdatomic.h>
#include <time.h>

/* A bid that tied with another is made again, this many times in all. */
enum { BIDS_MAX = 8, BID_WON = 0, BID_TIED = 1 };

struct lease {
    struct device device;
    struct watch watch;
    struct lease_terms terms;
    atomic_bool noted; /* the store's pages have been noted */
    atomic_bool held;

    pthread_mutex_t lock; /* for the watch and all below; not held while the caller's I/O runs */
    int failure;
    bool has_written;
    bool outdated;    /* a read has met another writer's work */
    uint64_t seen_at; /* when the last look that found all well began */
    bool in_use;      /* the image was not at rest when it was noted, and has not been ours since */
    uint64_t journal_sum; /* if so */
};

/* Unlike clock_now, it runs on while the machine is suspended. */
static uint64_t now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_BOOTTIME, &time);
    return (uint64_t)time.tv_sec * SECOND + (uint64_t)time.tv_nsec;
}

static void pause_for(uint64_t time)
{
    nanosleep(&(struct timespec){(time_t)(time / SECOND), (long)(time % SECOND)}, NULL);
}

static uint64_t validity(const struct lease *lease)
{
    return lease->watch.stack->exposed ? lease->terms.exposed.validity
                                       : lease->terms.local.validity;
}

static bool is_valid(const struct lease *lease)
{
    return now() - lease->seen_at < validity(lease);
}

static uint64_t grace(const struct lease *lease)
{
    const struct watch *watch = &lease->watch;
    bool exposed = watch->stack->exposed || watch_expected(watch, OWNER) == PAGE_EXPOSED_TOKEN;
    return exposed ? lease->terms.exposed.grace : lease->terms.local.grace;
}

/* -ERR_OTHER_WRITER unless these pages are as expected. */
static int expect(struct lease *lease, unsigned pages)
{
    int changed = watch_compare(&lease->watch, pages);
    return changed > 0 ? -ERR_OTHER_WRITER : changed;
}

/* Comes before the first read of the store, so that no change after that read is missed. */
static int note_store(struct lease *lease)
{
    struct watch *watch = &lease->watch;
    if (lease->noted || !watch->medium->keys)
        return 0;
    lease->seen_at = now();
    watch_note(watch, WATCH_STORE | WATCH_TOKENS);
    lease->in_use = watch_expected(watch, OWNER) != PAGE_FILLER ||
                    watch_expected(watch, CHAIN_START) != PAGE_FILLER;
    int result = lease->in_use ? watch_sum_journal(watch, &lease->journal_sum) : 0;
    lease->noted = true;
    return result;
}

/* Taking the lease */

/* Gives the writer that left the image in use, if it lives, the time to change any of `pages`. By
 * then its validity has run out, so it looks at the lease before it writes again. */
static int await_silence(struct lease *lease, unsigned pages)
{
    for (uint64_t end = now() + grace(lease); now() < end;) {
        pause_for(lease->terms.local.validity);
        TRY(expect(lease, pages));
    }
    uint64_t sum = lease->journal_sum;
    if (lease->in_use)
        TRY(watch_sum_journal(&lease->watch, &sum));
    return sum == lease->journal_sum ? 0 : -ERR_OTHER_WRITER;
}

/* Lamport's splitter: make a request, see that the owner is unchanged, become the owner, and see
 * that nobody has made one since. However their steps interleave, at most one of several writers
 * gets through.
 */
static int bid(struct lease *lease)
{
    struct watch *watch = &lease->watch;
    TRY(watch_put(watch, REQUEST, PAGE_OWN_TOKEN));
    if (lease->in_use || watch_expected(watch, OWNER) != PAGE_FILLER)
        TRY(await_silence(lease, WATCH_STORE | WATCH_TOKENS));
    TRY(expect(lease, WATCH_OWNER));
    TRY(watch_put(watch, OWNER, PAGE_OWN_TOKEN));
    lease->seen_at = now();
    /* A whole lease of another writer, which ends with no owner, shows in the store. */
    int changed = watch_compare(watch, WATCH_STORE | WATCH_REQUEST);
    TRY(changed);
    if (changed & WATCH_STORE)
        return -ERR_OTHER_WRITER;
    return changed ? BID_TIED : BID_WON;
}

/* After a tie, the other writer has either got through, and soon writes, or given up. */
static int bid_until_decided(struct lease *lease)
{
    for (unsigned bids = 0; bids < BIDS_MAX; bids++) {
        int outcome = bid(lease);
        if (outcome != BID_TIED)
            return outcome;
        pause_for(2 * validity(lease) + now() % validity(lease));
        TRY(expect(lease, WATCH_STORE | WATCH_OWNER));
    }
    return -ERR_OTHER_WRITER;
}

/* Takes our tokens back. One in OWNER stays while another's request shows that it may have got
 * through: the image must not look free, and that writer erases both pages in the end. */
static void withdraw(struct lease *lease)
{
    struct watch *watch = &lease->watch;
    if (watch_compare(watch, WATCH_TOKENS) < 0)
        return;
    enum page_content request = watch_found(watch, REQUEST);
    bool owns = watch_found(watch, OWNER) == PAGE_OWN_TOKEN &&
                (request == PAGE_OWN_TOKEN || request == PAGE_FILLER);
    if (request == PAGE_OWN_TOKEN)
        watch_put(watch, REQUEST, PAGE_FILLER);
    if (owns)
        watch_put(watch, OWNER, PAGE_FILLER);
    if (owns || request == PAGE_OWN_TOKEN)
        watch->device->flush(watch->device);
}

/* A commit that needs the whole journal is written over the tokens. */
static bool tokens_have_room(const struct watch *watch)
{
    return watch_expected(watch, REQUEST) != PAGE_OTHER &&
           watch_expected(watch, OWNER) != PAGE_OTHER;
}

static int take(struct lease *lease)
{
    TRY(device_stack_check_name(lease->watch.stack));
    TRY(lease->outdated ? -ERR_OTHER_WRITER : expect(lease, WATCH_STORE | WATCH_OWNER));
    int result = tokens_have_room(&lease->watch) ? bid_until_decided(lease)
                                                 : await_silence(lease, WATCH_STORE | WATCH_TOKENS);
    if (result == -ERR_OTHER_WRITER)
        withdraw(lease);
    TRY(result);
    lease->in_use = false;
    lease->held = lease->has_written = true;
    return 0;
}

/* Keeping it */

/* Another's request is answered by repeating ours. The other writer sets OWNER and then reads
 * REQUEST, and this one does the reverse, so they cannot both miss each other. */
static int renew(struct lease *lease)
{
    struct watch *watch = &lease->watch;
    uint64_t began = now();
    bool requested = watch_expected(watch, REQUEST) == PAGE_OWN_TOKEN;
    int result = expect(lease, requested ? WATCH_REQUEST : WATCH_TOKENS);
    if (result == -ERR_OTHER_WRITER && requested) {
        TRY(expect(lease, WATCH_OWNER));
        TRY(watch_put(watch, REQUEST, PAGE_OWN_TOKEN));
        result = expect(lease, WATCH_OWNER);
        if (result == -ERR_OTHER_WRITER)
            withdraw(lease);
    }
    TRY(result);
    lease->seen_at = began;
    return 0;
}

static int hold(struct lease *lease)
{
    TRY(note_store(lease));
    if (!lease->held)
        return take(lease);
    return is_valid(lease) ? 0 : renew(lease);
}

static int confirm(struct lease *lease)
{
    TRY(device_stack_check_name(lease->watch.stack));
    TRY(note_store(lease));
    if (lease->held)
        return hold(lease);
    /* A process that has only read has nothing to lose. */
    return lease->has_written ? expect(lease, WATCH_STORE) : 0;
}

static int give_up(struct lease *lease)
{
    TRY(confirm(lease));
    if (!lease->held)
        return 0;
    lease->held = false;
    struct watch *watch = &lease->watch;
    for (enum watched page = REQUEST; page <= OWNER; page++) {
        if (watch_expected(watch, page) == PAGE_OWN_TOKEN)
            TRY(watch_put(watch, page, PAGE_FILLER));
    }
    return watch->device->flush(watch->device);
}

/* The device */

/* Takes a step under the lock, unless an earlier one failed. */
static int step(struct device *device, int (*action)(struct lease *lease))
{
    struct lease *lease = (struct lease *)device;
    GUARD(&lease->lock);
    if (!lease->failure)
        lease->failure = action(lease);
    return lease->failure;
}

static int fail_if(struct lease *lease, int result)
{
    GUARD(&lease->lock);
    if (!lease->failure)
        lease->failure = result;
    return result;
}

/* Another writer may change the store and then change it back. A table that was read in between
 * would later be planned on, so reads of tables look for such a change too. */
static void look_after_read(struct lease *lease, const struct extent *extent)
{
    const struct geometry *geometry = &lease->watch.medium->geometry;
    if (lease->held || !lease->noted || extent->page < geometry->tables_start ||
        extent->page >= geometry->journal_start || pthread_mutex_trylock(&lease->lock) != 0)
        return;
    if (!lease->held && !lease->failure && !is_valid(lease)) {
        lease->seen_at = now();
        lease->outdated |= expect(lease, WATCH_STORE) == -ERR_OTHER_WRITER;
    }
    pthread_mutex_unlock(&lease->lock);
}

static int lease_read(struct device *device, const struct extent *extents, size_t count)
{
    struct lease *lease = (struct lease *)device;
    if (!lease->noted)
        step(device, note_store); /* a failure stops writes, but not reads */
    TRY(lease->watch.device->read(lease->watch.device, extents, count));
    if (lease->held)
        watch_hide_tokens(&lease->watch, extents, count);
    if (count)
        look_after_read(lease, extents);
    return 0;
}

/* The headers are no part of the store, so they need only be as they were. */
static int admit_write(struct lease *lease, const struct extent *extents, size_t count)
{
    struct watch *watch = &lease->watch;
    unsigned covered = watch_covered(watch, extents, count);
    if (covered & WATCH_HEADERS) {
        TRY(device_stack_check_name(watch->stack));
        TRY(expect(lease, WATCH_HEADERS));
    }
    if (count != 1 || extents->pages != 1 || !(covered & WATCH_HEADERS))
        TRY(hold(lease));
    watch_follow(watch, extents, count);
    return 0;
}

static int lease_write(struct device *device, const struct extent *extents, size_t count)
{
    struct lease *lease = (struct lease *)device;
    {
        GUARD(&lease->lock);
        if (!lease->failure)
            lease->failure = admit_write(lease, extents, count);
        TRY(lease->failure);
    }
    return fail_if(lease, lease->watch.device->write(lease->watch.device, extents, count));
}

/* What was flushed counts only if whoever takes the lease next is bound to see it. */
static int confirm_flush(struct lease *lease)
{
    TRY(device_stack_check_name(lease->watch.stack));
    if (!lease->held)
        return 0;
    /* Erasing the whole journal erases the tokens too. */
    lease->held = watch_expected(&lease->watch, OWNER) != PAGE_FILLER ||
                  watch_expected(&lease->watch, REQUEST) != PAGE_FILLER;
    return lease->held ? hold(lease) : 0;
}

static int lease_flush(struct device *device)
{
    struct lease *lease = (struct lease *)device;
    TRY(fail_if(lease, lease->watch.device->flush(lease->watch.device)));
    return step(device, confirm_flush);
}

static int lease_check(struct device *device)
{
    return step(device, confirm);
}

static int lease_release(struct device *device)
{
    return step(device, give_up);
}

static void lease_close(struct device *device)
{
    struct lease *lease = (struct lease *)device;
    if (lease->held)
        lease_release(device);
    lease->watch.device->close(lease->watch.device);
    watch_free(&lease->watch);
    pthread_mutex_destroy(&lease->lock);
    free(lease);
}

int lease_attach(struct medium *medium, const struct device_stack *stack, struct lease_terms terms)
{
    struct lease *lease = calloc(1, sizeof *lease);
    if (!lease)
        return -ENOMEM;
    lease->device = (struct device){
        lease_read,  lease_write,           lease_flush,
        lease_close, medium->device->bytes, medium->device->fixed_size,
        lease_check, lease_release,
    };
    lease->terms = terms;
    pthread_mutex_init(&lease->lock, NULL);
    int result = watch_init(&lease->watch, medium, stack);
    medium->device = &lease->device;
    TRY(result);
    watch_note(&lease->watch, WATCH_HEADERS);
    return 0;
}

int lease_take(struct device *device)
{
    return device->write == lease_write ? step(device, hold) : 0;
}
