#include "fs/census/sweep.h"
#include "fs/transfer/mirror.h"
#include "fs/transfer/transfer.h"

#include <errno.h>

enum { BATCH_BYTES = 64 << 20, SWEEP_BYTES = 128 << 20 };

struct counted {
    struct ref ref;
    uint64_t count;
};

struct crossing {
    struct store *from;
    struct store *to;
    uint8_t *object;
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
    write_bytes(context, &(struct counted){*ref, count}, sizeof(struct counted));
    return write_end(context);
}

static int copy_object(const struct crossing *crossing, const struct counted *counted)
{
    struct ref ref;
    TRY(store_get(crossing->from, &counted->ref, crossing->object));
    TRY(store_put(crossing->to, counted->ref.kind, crossing->object, counted->ref.length, &ref));
    return counted->count > 1 ? store_adjust(crossing->to, &ref, (int64_t)counted->count - 1) : 0;
}

/* Copies the objects whose home is this group. Until the last, the new store has no root. */
static int copy_group(const struct crossing *crossing, uint64_t group)
{
    CLEANUP(buffer_free) struct buffer list = {0};
    TRY(store_scan(crossing->from, group, group + 1, gather, &list));
    const struct counted *objects = (const struct counted *)(const void *)list.data;
    for (size_t i = 0; i < list.size / sizeof *objects; i++)
        TRY(copy_object(crossing, &objects[i]));

    struct store_state state;
    store_state(crossing->to, &state);
    if (state.open_bytes < BATCH_BYTES)
        return 0;
    TRY(store_freeze(crossing->to, &(struct ref){0}, true));
    return store_commit(crossing->to);
}

int transfer_objects(const struct medium *from, const struct medium *to,
                     const struct progress *progress, struct cause *cause)
{
    CLEANUP(store_close_at) struct store *old = NULL;
    CLEANUP(store_close_at) struct store *new = NULL;
    TRY(open_readable(from, &old, cause));
    TRY(store_format(to, progress));
    TRY(store_open(to, &(struct store_options){0}, &new, cause));
    AUTO_FREE uint8_t *object = pages_alloc(from->geometry.object_pages_max);
    if (!object)
        return -ENOMEM;

    for (uint64_t group = 0; group < from->geometry.groups; group++) {
        TRY(copy_group(&(struct crossing){old, new, object}, group));
        progress_show(progress, "copying", group + 1, from->geometry.groups);
    }
    struct store_state before;
    struct store_state after;
    store_state(old, &before);
    TRY(store_freeze(new, &before.root, before.loose));
    TRY(store_commit(new));
    store_state(new, &after);
    if (after.objects != before.objects || after.charged_pages != before.charged_pages)
        return -EBADMSG;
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
    struct mirror_options options = {&to->geometry, progress, "copying bytes"};
    int error = mirror_tree(tree, new, &options, cause);
    int failure = mirror_finish(new, cause);
    int closed = volume_close(new);
    if (failure) /* -ENOSPC would say that the contents do not fit, when it is the host that is full
                  */
        return failure == -ENOSPC ? -EIO : failure;
    return error ? error : closed;
}
