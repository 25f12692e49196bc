#include "fs/sweep/sweep.h"
#include "fs/transfer/dense_reads.h"
#include "fs/transfer/pack/import.h"
#include "fs/transfer/transfer.h"

#include <errno.h>

enum { BATCH_BYTES = 64 << 20, SWEEP_BYTES = 128 << 20 };

/* What is read at once: many times the largest object. */
enum { READ_PAGES = 4096 };

struct counted {
    struct ref ref;
    uint64_t count;
};

typedef VECTOR(struct counted) counted_vector;

struct object_copy {
    struct store *from;
    struct store *to;
    uint8_t *pages; /* READ_PAGES of them */
};

static int open_readable(const struct medium *medium, struct store **store, struct cause *cause)
{
    return store_open(medium, &(struct store_options){.read_only = true}, store, cause);
}

int transfer_footprint(const struct medium *medium, struct footprint *footprint,
                       struct cause *cause)
{
    struct volume *volume;
    TRY(volume_open(medium, &(struct volume_options){.read_only = true}, &volume, cause));
    *footprint = volume_footprint(volume);
    return volume_close(volume);
}

static int gather(void *context, const struct ref *ref, uint64_t count)
{
    counted_vector *list = context;
    return vector_push(list, (struct counted){*ref, count});
}

/* Copies as many of the objects as can be read at once, and returns how many that was. */
static ssize_t copy_some(const struct object_copy *copy, const struct counted *objects,
                         size_t count)
{
    AUTO_FREE struct object_read *reads = calloc(min_u64(count, READ_PAGES), sizeof *reads);
    if (!reads)
        return -ENOMEM;
    size_t taken = 0;
    for (size_t used = 0; taken < min_u64(count, READ_PAGES); taken++) {
        size_t pages = object_pages(objects[taken].ref.length);
        if (used + pages > READ_PAGES)
            break;
        reads[taken].ref = objects[taken].ref;
        reads[taken].out = copy->pages + used * PAGE_BYTES;
        used += pages;
    }
    store_get_many(copy->from, reads, taken);
    for (size_t i = 0; i < taken; i++) {
        struct ref ref;
        TRY(reads[i].result);
        TRY(store_put(copy->to, reads[i].ref.kind, reads[i].out, reads[i].ref.length, &ref));
        if (objects[i].count > 1)
            TRY(store_adjust(copy->to, &ref, (int64_t)objects[i].count - 1));
    }
    return taken ? (ssize_t)taken : -ERR_DAMAGED;
}

/* Copies the objects whose home groups are from `first` up to `end`, which lie close together.
 * Until the last of all, the new store has no root. */
static int copy_groups(const struct object_copy *copy, uint64_t first, uint64_t end)
{
    AUTO_VECTOR counted_vector list = {0};
    TRY(store_scan(copy->from, first, end, gather, &list));
    for (size_t done = 0; done < list.count;) {
        ssize_t copied = copy_some(copy, list.items + done, list.count - done);
        TRY(copied);
        done += copied;
    }

    struct store_state state;
    store_state(copy->to, &state);
    if (state.open_bytes < BATCH_BYTES)
        return 0;
    TRY(store_freeze(copy->to, &(struct ref){0}, true));
    return store_commit(copy->to);
}

int transfer_objects(const struct medium *from, const struct medium *to,
                     const struct progress *progress, struct cause *cause)
{
    struct dense_reads dense;
    struct medium densely = *from;
    densely.device = dense_reads_init(&dense, from->device);
    CLEANUP(store_close_at) struct store *old = NULL;
    CLEANUP(store_close_at) struct store *new = NULL;
    TRY(open_readable(&densely, &old, cause));
    TRY(store_format(to, progress));
    TRY(store_open(to, &(struct store_options){0}, &new, cause));
    AUTO_FREE uint8_t *pages = pages_alloc(READ_PAGES);
    if (!pages)
        return -ENOMEM;

    uint64_t groups = from->geometry.groups;
    uint64_t step = divide_up(READ_PAGES, from->geometry.group_pages);
    for (uint64_t first = 0; first < groups; first += step) {
        uint64_t end = min_u64(groups, first + step);
        TRY(copy_groups(&(struct object_copy){old, new, pages}, first, end));
        progress_show(progress, "copying", end, groups);
    }
    struct store_state before;
    struct store_state after;
    store_state(old, &before);
    TRY(store_freeze(new, &before.root, before.loose));
    TRY(store_commit(new));
    store_state(new, &after);
    if (after.objects != before.objects || after.charged_pages != before.charged_pages)
        return -ERR_DAMAGED;
    if (before.loose)
        TRY(sweep_store(new, &to->geometry, SWEEP_BYTES));
    return store_rest(new);
}

int transfer_files(const struct medium *from, const struct medium *to, struct selection *selection,
                   const struct progress *progress, struct cause *cause)
{
    AUTO_READER struct volume *old = NULL;
    CLEANUP(file_tree_free_at) struct file_tree *tree = NULL;
    TRY(volume_open(from, &READ_VOLUME_OPTIONS, &old, cause));
    TRY(file_tree_from_volume(old, volume_root(old), "", &tree));
    tree->selection = selection;

    struct volume *new;
    TRY(volume_format(to, 0, 0, progress));
    TRY(volume_open(to, &PACK_VOLUME_OPTIONS, &new, cause));
    struct import_options options = {&to->geometry, progress, "copying bytes"};
    int error = import_tree(tree, new, &options, cause);
    int failure = import_finish(new, cause);
    int closed = volume_close(new);
    if (failure) /* -ENOSPC would say that the contents do not fit, when it is the host that is full
                  */
        return failure == -ENOSPC ? -EIO : failure;
    return error ? error : closed;
}
