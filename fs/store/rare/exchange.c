#include "fs/store/rare/exchange.h"

#include "fs/store/rare/delta.h"
#include "fs/store/rare/exchange_log.h"

#include <errno.h>

/* Bounds the memory of the new objects that are committed together. */
enum { WAVE_PAGES_MAX = 1024 };

/* What both the drafting of a log and its carrying out work with. */
struct exchange {
    struct committer *committer;
    struct view *view;
    uint8_t *old; /* room for the plaintext of any object */
    uint8_t *new;
    struct buffer text;
    struct batch now;  /* to be committed next */
    struct batch last; /* releases, to be committed under the final root */
};

static void exchange_free(struct exchange *exchange)
{
    free(exchange->old);
    free(exchange->new);
    buffer_free(&exchange->text);
    batch_free(&exchange->now);
    batch_free(&exchange->last);
}

static int exchange_init(struct exchange *exchange, struct committer *committer)
{
    uint32_t pages = committer->journal.medium->geometry.object_pages_max;
    *exchange = (struct exchange){committer, &committer->journal.view, pages_alloc(pages),
                                  pages_alloc(pages)};
    TRY(batch_init(&exchange->now));
    TRY(batch_init(&exchange->last));
    return exchange->old && exchange->new ? 0 : -ENOMEM;
}

static int commit_now(struct exchange *exchange, struct ref root)
{
    TRY(commit_batch(exchange->committer, &exchange->now, &root, true));
    batch_free(&exchange->now);
    return batch_init(&exchange->now);
}

/* Adds an item's new object to the next commit, unless a commit before a crash has stored it. One
 * whose old object is damaged cannot be made, and is then as damaged as that. */
static int make_added(struct exchange *exchange, const struct exchange_item *item)
{
    const struct medium *medium = exchange->view->medium;
    uint64_t count;
    TRY(view_count(exchange->view, &item->added, &count));
    if (count)
        return 0;
    int result = view_get(exchange->view, &item->old, exchange->old);
    if (result < 0)
        return result == -ERR_DAMAGED ? 0 : result;
    if (object_pages(item->added.length) > medium->geometry.object_pages_max)
        return -ERR_DAMAGED;
    TRY(delta_apply(item->delta, (struct rbst_bytes){exchange->old, item->old.length},
                    exchange->new, item->added.length));
    struct change *change;
    TRY(change_seal(medium->keys, exchange->committer->pool, item->added.kind, exchange->new,
                    item->added.length, &change));
    change->net = (int64_t)item->added_count;
    batch_add(&exchange->now, change);
    return 0;
}

static int release_old(struct exchange *exchange, const struct exchange_item *item)
{
    uint64_t count;
    TRY(view_count(exchange->view, &item->old, &count));
    struct change release = {.ref = item->old, .net = (int64_t)(item->old_count - count)};
    return count > item->old_count ? batch_add_copy(&exchange->now, &release) : 0;
}

int exchange_resume(struct committer *committer)
{
    CLEANUP(exchange_free) struct exchange exchange = {0};
    TRY(exchange_init(&exchange, committer));
    const struct superblock *superblock = &exchange.view->superblock;
    uint64_t capacity = exchange.view->medium->geometry.capacity;
    TRY(exchange_log_load(exchange.view, superblock->root, &exchange.text, &exchange.last));
    struct reader text = {exchange.text.data, exchange.text.size};
    struct ref root = read_ref(&text);

    uint64_t wave = 0;
    for (struct exchange_item item;
         item = exchange_log_read_item(&text), !ref_is_null(&item.old);) {
        /* Placement is far cheaper in a store that is not quite full, so half the room stays free.
         */
        uint64_t room = capacity - min_u64(capacity, superblock->pages);
        uint64_t pages = object_pages(item.added.length);
        if (wave + pages > min_u64(room / 2, WAVE_PAGES_MAX)) {
            TRY(commit_now(&exchange, superblock->root));
            wave = 0;
        }
        wave += pages;
        if (item.added_count)
            TRY(make_added(&exchange, &item));
        TRY(release_old(&exchange, &item));
    }
    if (text.failed || text.left)
        return -ERR_DAMAGED;
    TRY(commit_now(&exchange, superblock->root));
    return commit_batch(committer, &exchange.last, &root, true);
}

/* A log in the making. Its exchange has the unpaired additions in `now`, and in `last` the
 * releases that the log does not make. */
struct draft {
    struct exchange exchange;
    const struct batch *batch;
    change_vector pairs; /* by predecessor */
    struct buffer items; /* the text for the pairs */
    struct buffer delta;
    uint64_t pages; /* stored once the unpaired additions are */
    int64_t growth; /* by the pairs so far */
    int64_t peak;   /* the most that it has been */
};

static void draft_free(struct draft *draft)
{
    exchange_free(&draft->exchange);
    vector_free(&draft->pairs);
    buffer_free(&draft->items);
    buffer_free(&draft->delta);
}

static int compare_predecessors(const void *a, const void *b)
{
    return ref_compare(&(*(const struct change *const *)a)->predecessor,
                       &(*(const struct change *const *)b)->predecessor);
}

static int add_unpaired(struct draft *draft, const struct change *change, uint64_t count)
{
    draft->pages += count ? 0 : object_pages(change->ref.length);
    return batch_add_copy(&draft->exchange.now, change);
}

static int sort_changes(struct draft *draft)
{
    for (const struct change *change = batch_next(draft->batch, NULL); change;
         change = batch_next(draft->batch, change)) {
        uint64_t count;
        TRY(view_count(draft->exchange.view, &change->ref, &count));
        if (change->net <= 0)
            TRY(batch_add_copy(&draft->exchange.last, change));
        else if (count || !change->cipher.data || ref_is_null(&change->predecessor))
            TRY(add_unpaired(draft, change, count));
        else
            TRY(vector_push(&draft->pairs, change));
    }
    vector_sort(&draft->pairs, compare_predecessors);
    return 0;
}

/* Sets the count that the batch leaves of an object, or UINT64_MAX if no release of it is waiting
 * that can make room. */
static int count_after(struct draft *draft, const struct ref *ref, uint64_t *left)
{
    const struct change *release = batch_find(&draft->exchange.last, ref);
    uint64_t count;
    TRY(view_count(draft->exchange.view, ref, &count));
    bool possible = release && release->net < 0 && count >= -(uint64_t)release->net;
    *left = possible ? count + (uint64_t)release->net : UINT64_MAX;
    return 0;
}

/* Writes an item, which takes over the release of its old object if it makes one. */
static int write_item(struct draft *draft, struct buffer *text, const struct exchange_item *item)
{
    exchange_log_write_item(text, item);
    if (item->old_count == UINT64_MAX)
        return 0;
    int64_t net = batch_find(&draft->exchange.last, &item->old)->net;
    return batch_add_copy(&draft->exchange.last, &(struct change){.ref = item->old, .net = -net});
}

/* An old object may have several successors, and is released with the last. */
static int draft_pair(struct draft *draft, const struct change *change, bool is_last)
{
    struct exchange *exchange = &draft->exchange;
    struct exchange_item item = {change->ref, change->net, change->predecessor, UINT64_MAX};
    int result = view_get(exchange->view, &item.old, exchange->old);
    if (result < 0)
        return result == -ERR_DAMAGED ? add_unpaired(draft, change, 0) : result;
    struct seal seal = {.keys = exchange->view->medium->keys, .purpose = SEAL_OBJECT};
    crypto_peek(&seal, item.added.label, change->cipher.data, item.added.length, exchange->new);
    draft->delta.size = 0;
    delta_write(&draft->delta, (struct rbst_bytes){exchange->old, item.old.length},
                (struct rbst_bytes){exchange->new, item.added.length});
    TRY(write_end(&draft->delta));
    item.delta = (struct rbst_bytes){draft->delta.data, draft->delta.size};

    if (is_last)
        TRY(count_after(draft, &item.old, &item.old_count));
    draft->growth += object_pages(item.added.length);
    if (draft->growth > draft->peak)
        draft->peak = draft->growth;
    if (item.old_count == 0)
        draft->growth -= object_pages(item.old.length);
    return write_item(draft, &draft->items, &item);
}

/* The pages in use once the log is stored, with its closing item. */
static uint64_t pages_with_log(const struct draft *draft)
{
    return draft->pages +
           exchange_log_pages(draft->exchange.text.size + draft->items.size + REF_SIZE + 2);
}

/* If the pairs grow by more than there is room for, the log begins with other releases. The old
 * root object stays to the end, so that no repair can take the new one for the only one, and so for
 * whole. */
static int make_room(struct draft *draft)
{
    uint64_t capacity = draft->exchange.view->medium->geometry.capacity;
    uint64_t freed = 0;
    const struct change *change = NULL;
    while (pages_with_log(draft) + draft->peak > capacity + freed) {
        change = batch_next(draft->batch, change);
        if (!change)
            return -ENOSPC;
        struct exchange_item item = {.old = change->ref};
        TRY(count_after(draft, &item.old, &item.old_count));
        if (item.old_count || item.old.kind == OBJECT_ROOT)
            continue;
        TRY(write_item(draft, &draft->exchange.text, &item));
        freed += object_pages(item.old.length);
    }
    return pages_with_log(draft) > capacity ? -ENOSPC : 0;
}

static int draft_log(struct draft *draft, const struct ref *root)
{
    struct buffer *text = &draft->exchange.text;
    draft->pages = draft->exchange.view->superblock.pages;
    TRY(sort_changes(draft));
    const struct change **pairs = draft->pairs.items;
    size_t count = draft->pairs.count;
    for (size_t i = 0; i < count; i++)
        TRY(draft_pair(draft, pairs[i],
                       i + 1 == count || compare_predecessors(&pairs[i], &pairs[i + 1]) != 0));
    write_ref(text, root);
    TRY(write_end(&draft->items));
    TRY(make_room(draft));
    write_bytes(text, draft->items.data, draft->items.size);
    exchange_log_write_item(text, &(struct exchange_item){0});
    return write_end(text);
}

int exchange_commit(struct committer *committer, const struct batch *batch, const struct ref *root,
                    bool loose)
{
    CLEANUP(draft_free) struct draft draft = {.batch = batch};
    struct exchange *exchange = &draft.exchange;
    TRY(exchange_init(exchange, committer));
    TRY(draft_log(&draft, root));
    struct ref log;
    TRY(exchange_log_seal(&exchange->text, exchange->view->medium->keys, committer->pool,
                          &exchange->now, &log));
    TRY(commit_now(exchange, log));
    TRY(exchange_resume(committer));
    return commit_batch(committer, &exchange->last, root, loose);
}
