#include "fs/store/store.h"

#include "fs/format/object.h"
#include "fs/journal/recovery.h"
#include "fs/journal/trust.h"
#include "fs/store/audit.h"
#include "fs/store/rare/cow_device.h"
#include "fs/store/rare/exchange.h"
#include "fs/store/rare/relocation.h"
#include "fs/util/thread.h"

#include <assert.h>
#include <errno.h>

#define TABLE_CACHE_DEFAULT ((size_t)32 << 20)

struct sealed {
    struct change change;
};

struct store {
    struct medium medium;
    bool read_only;
    struct pool *pool;
    struct device *cow; /* the medium's device, if a crashed store was finished in memory */

    /* The committing thread's. */
    struct committer committer;
    int failure;
    bool has_tried_trust;
    int distrust; /* the outcome of that try */
    bool has_cut;
    bool has_frozen;
    struct ref frozen_root;
    ref_vector frozen_holds; /* those of store_amend_hold, and then the root */
    bool frozen_loose;

    pthread_mutex_t lock; /* for all below; never held across I/O */
    struct batch open;
    struct batch frozen; /* only the committing thread changes it, so that one reads it freely */
    struct superblock committed;
    bool inexact;
    bool at_rest;
};

int store_geometry_works(const struct geometry *geometry, struct cause *cause)
{
    return relocation_check_geometry(geometry, cause);
}

/* Finishes a commit that a crash stopped after its point of no return. If what is left to do cannot
 * be read, the store opens all the same, with no usable root, so that a repair can salvage its
 * objects. */
static int resume_commit(struct store *store)
{
    struct journal *journal = &store->committer.journal;
    const struct superblock *superblock = &journal->view.superblock;
    if (!relocation_is_pending(superblock) && !exchange_may_be_pending(superblock))
        return 0;
    if (store->read_only) {
        store->cow = cow_device_new(store->medium.device);
        if (!store->cow)
            return -ENOMEM;
        store->medium.device = store->cow;
    }
    int result = trust_load_tree(&journal->view);
    if (result == 0 || result == -ERR_DAMAGED)
        result = relocation_is_pending(superblock) ? relocation_resume(journal) : 0;
    if (result == 0 && exchange_may_be_pending(superblock))
        result = exchange_resume(&store->committer);
    if (result < 0 && result != -ERR_DAMAGED)
        return result;
    return store->read_only ? 0 : journal_rest(journal);
}

int store_open(const struct medium *medium, const struct store_options *options,
               struct store **store, struct cause *cause)
{
    CLEANUP(store_close_at) struct store *opened = calloc(1, sizeof *opened);
    if (!opened)
        return -ENOMEM;
    opened->medium = *medium;
    opened->read_only = options->read_only;
    pthread_mutex_init(&opened->lock, NULL);
    struct journal *journal = &opened->committer.journal;
    size_t table_cache = options->table_cache ? options->table_cache : TABLE_CACHE_DEFAULT;
    TRY(journal_init(journal, &opened->medium, table_cache));
    if (options->journal_cache)
        journal->limit = min_u64(journal->limit, options->journal_cache / PAGE_BYTES);
    TRY(batch_init(&opened->open));
    opened->committer.pool = opened->pool = pool_new(&medium->geometry);
    if (!opened->pool)
        return -ENOMEM;

    TRY(recovery_load(journal, cause));
    if (!options->read_only)
        TRY(recovery_finish(journal));
    TRY(resume_commit(opened));
    opened->committer.recount = (struct recount){store_source(opened, options->parse), table_cache};
    opened->committed = journal->view.superblock;
    opened->at_rest = !journal->dirty;
    *store = TAKE(opened);
    return 0;
}

void store_close(struct store *store)
{
    if (!store)
        return;
    batch_free(&store->open);
    batch_free(&store->frozen);
    pool_free(store->pool);
    journal_free(&store->committer.journal);
    vector_free(&store->frozen_holds);
    if (store->cow)
        store->cow->close(store->cow);
    pthread_mutex_destroy(&store->lock);
    free(store);
}

void store_state(struct store *store, struct store_state *state)
{
    pthread_mutex_lock(&store->lock);
    *state = (struct store_state){
        .root = store->committed.root,
        .loose = store->committed.loose,
        .inexact = store->inexact,
        .objects = store->committed.objects,
        .pages = store->committed.pages,
        .charged_pages = store->committed.charged_pages,
        .open_pages = store->open.pages,
        .frozen_pages = store->frozen.pages,
        .open_bytes = store->open.bytes,
        .at_rest = store->at_rest,
    };
    pthread_mutex_unlock(&store->lock);
}

/* A batch is dropped only after the view has its objects, so looking in this order misses none. */
int store_get(struct store *store, const struct ref *ref, uint8_t *out)
{
    pthread_mutex_lock(&store->lock);
    const uint8_t *cipher = batch_cipher(&store->open, ref);
    if (!cipher)
        cipher = batch_cipher(&store->frozen, ref);
    if (cipher)
        memcpy(out, cipher, ref->length);
    pthread_mutex_unlock(&store->lock);
    if (!cipher)
        return view_get(&store->committer.journal.view, ref, out);
    struct seal seal = {.keys = store->medium.keys, .purpose = SEAL_OBJECT};
    crypto_peek(&seal, ref->label, out, ref->length, out);
    return 0;
}

void store_get_many(struct store *store, struct object_read *reads, size_t count)
{
    view_read_ciphers(&store->committer.journal.view, reads, count);
    for (struct object_read *read = reads; read < reads + count; read++) {
        if (read->result || object_unseal(store->medium.keys, &read->ref, read->out, read->out))
            read->result = store_get(store, &read->ref, read->out);
    }
}

static void read_for_source(void *store, struct object_read *reads, size_t count)
{
    store_get_many(store, reads, count);
}

struct object_source store_source(struct store *store, object_parser *parse)
{
    return (struct object_source){&store->medium.geometry, parse, read_for_source, store};
}

/* Tables that another writer has changed look lost too. The device looks for such a writer before
 * any write, even of nothing. */
static int blame(const struct store *store, int result)
{
    if (result != -ERR_DAMAGED)
        return result;
    struct device *device = store->medium.device;
    TRY(device->write(device, &(struct extent){0}, 0));
    TRY(device_release(device));
    return -ERR_NEEDS_REPAIR;
}

static int earn_trust(struct committer *committer)
{
    struct view *view = &committer->journal.view;
    int result = trust_load_tree(view);
    if (result != -ERR_DAMAGED || !committer->recount.source.parse)
        return result == -ERR_DAMAGED ? 0 : result;
    const struct ref root = view->superblock.root;
    const struct recount recount = {committer->recount.source, committer->recount.memory, &root, 1};
    return audit_tables(&committer->journal, &recount);
}

int store_trust(struct store *store)
{
    if (store->read_only)
        return -EROFS;
    if (store->has_tried_trust || store->failure)
        return store->failure ? store->failure : store->distrust;
    store->has_tried_trust = true;
    store->distrust = blame(store, earn_trust(&store->committer));
    if (store->distrust != -ERR_NEEDS_REPAIR)
        store->failure = store->distrust;
    GUARD(&store->lock);
    store->at_rest = !store->failure && !store->committer.journal.dirty;
    return store->distrust;
}

int store_seal(struct store *store, enum object_kind kind, const uint8_t *data, size_t length,
               struct sealed **sealed)
{
    if (length == 0 || length > (size_t)store->medium.geometry.object_pages_max * PAGE_BYTES)
        return -EINVAL;
    struct change *change;
    TRY(change_seal(store->medium.keys, store->pool, kind, data, length, &change));
    *sealed = CONTAINER_OF(change, struct sealed, change);
    return 0;
}

void store_grow_gently(struct store *store)
{
    pool_grow_gently(store->pool);
}

void sealed_free(struct sealed *sealed)
{
    if (sealed)
        change_free(&sealed->change);
}

static void add_change(struct store *store, struct batch *batch, struct change *change)
{
    GUARD(&store->lock);
    batch_add(batch, change);
}

void store_add(struct store *store, struct sealed *sealed, struct ref *ref)
{
    *ref = sealed->change.ref;
    add_change(store, &store->open, &sealed->change);
}

int store_put(struct store *store, enum object_kind kind, const uint8_t *data, size_t length,
              struct ref *ref)
{
    struct sealed *sealed;
    TRY(store_seal(store, kind, data, length, &sealed));
    store_add(store, sealed, ref);
    return 0;
}

static int adjust(struct store *store, struct batch *batch, const struct ref *ref, int64_t change)
{
    struct change *made = malloc(sizeof *made);
    if (!made)
        return -ENOMEM;
    *made = (struct change){.ref = *ref, .net = change};
    add_change(store, batch, made);
    return 0;
}

int store_adjust(struct store *store, const struct ref *ref, int64_t change)
{
    return adjust(store, &store->open, ref, change);
}

int store_cut(struct store *store)
{
    if (store->read_only)
        return -EROFS;
    TRY(store->failure);
    assert(!store->has_cut && !store->has_frozen);
    struct batch next;
    store->failure = batch_init(&next);
    TRY(store->failure);
    store->has_cut = true;

    GUARD(&store->lock);
    store->frozen = store->open;
    store->open = next;
    return 0;
}

void store_amend_add(struct store *store, struct sealed *sealed, struct ref *ref)
{
    *ref = sealed->change.ref;
    add_change(store, &store->frozen, &sealed->change);
}

int store_amend_adjust(struct store *store, const struct ref *ref, int64_t change)
{
    return adjust(store, &store->frozen, ref, change);
}

void store_amend_pair(struct store *store, const struct ref *added, const struct ref *released)
{
    GUARD(&store->lock);
    batch_pair(&store->frozen, added, released);
}

int store_amend_hold(struct store *store, const struct ref *ref)
{
    return vector_push(&store->frozen_holds, *ref);
}

int store_freeze(struct store *store, const struct ref *root, bool loose)
{
    if (!store->has_cut)
        TRY(store_cut(store));
    store->has_cut = false;
    store->has_frozen = true;
    store->frozen_root = *root;
    store->frozen_loose = loose;
    return 0;
}

static int commit_frozen(struct store *store)
{
    struct committer *committer = &store->committer;
    TRY(store_trust(store));
    TRY(store_amend_hold(store, &store->frozen_root));
    committer->recount.roots = store->frozen_holds.items;
    committer->recount.root_count = store->frozen_holds.count;
    committer->inexact = false;
    int result = commit_batch(committer, &store->frozen, &store->frozen_root, store->frozen_loose);
    if (result == -ERR_OVERFULL)
        result =
            exchange_commit(committer, &store->frozen, &store->frozen_root, store->frozen_loose);
    vector_free(&store->frozen_holds);
    return blame(store, result);
}

int store_commit(struct store *store)
{
    if (store->failure || !store->has_frozen)
        return store->failure;
    store->failure = commit_frozen(store);

    struct batch done = {0};
    pthread_mutex_lock(&store->lock);
    store->at_rest = !store->failure && !store->committer.journal.dirty;
    if (!store->failure) {
        store->committed = store->committer.journal.view.superblock;
        store->inexact = store->committer.inexact;
        done = store->frozen;
        store->frozen = (struct batch){0};
        store->has_frozen = false;
    }
    pthread_mutex_unlock(&store->lock);
    batch_free(&done);
    return store->failure;
}

int store_check(struct store *store)
{
    if (!store->failure)
        store->failure = device_check(store->medium.device);
    return store->failure;
}

int store_rest(struct store *store)
{
    if (store->read_only)
        return store->committer.journal.dirty ? -EROFS : 0;
    TRY(store->failure);
    store->failure = journal_rest(&store->committer.journal);
    TRY(store->failure);
    pool_trim(store->pool);
    pthread_mutex_lock(&store->lock);
    store->at_rest = true;
    pthread_mutex_unlock(&store->lock);
    return 0;
}

int store_scan(struct store *store, uint64_t first, uint64_t end, store_visit *visit, void *context)
{
    AUTO_VECTOR placed_vector found = {0};
    for (uint64_t home = first; home < min_u64(end, store->medium.geometry.groups); home++) {
        found.count = 0;
        TRY(view_gather_home(&store->committer.journal.view, home, &found));
        for (size_t i = 0; i < found.count; i++)
            TRY(visit(context, &found.items[i].ref, found.items[i].count));
    }
    return 0;
}
