#include "fs/volume/data/patch.h"

#include "fs/volume/state.h"

#include <errno.h>

enum { RUN_MIN = 8 };

void patches_init(struct volume *volume)
{
    list_init(&volume->patches.queue);
}

static bool is_patch(const struct chunk *chunk)
{
    return chunk && list_holds(&chunk->patch.link);
}

/* Whether a write would have to wait for the rest of a stored chunk, and need not. */
static bool may_begin(struct volume *volume, const struct content *content,
                      const struct ref *stored, uint32_t start, uint32_t end)
{
    struct patches *patches = &volume->patches;
    if (ref_is_null(stored) || (start == 0 && end >= stored->length) ||
        content->size <= volume->geometry.chunk_size || !volume->chunks.sealer.running ||
        patches->closed || patches->any_failed)
        return false;
    CLEANUP(cached_release_at) struct cached *cached = cache_peek(volume->cache, stored);
    return !cached && patches->run++ >= RUN_MIN;
}

int patch_begin(struct volume *volume, struct content *content, struct cell *cell, uint32_t start,
                uint32_t end)
{
    struct chunk *chunk = cell->chunk;
    if (is_patch(chunk) && start <= chunk->patch.end && end >= chunk->patch.start) {
        start = (uint32_t)min_u64(start, chunk->patch.start);
        end = (uint32_t)max_u64(end, chunk->patch.end);
    } else if (may_begin(volume, content, &cell->slot.ref, start, end)) {
        struct ref base = cell->slot.ref;
        TRY(chunk_take_over(volume, content, cell));
        chunk = cell->chunk;
        chunk->patch.base = base;
        list_append(&volume->patches.queue, &chunk->patch.link);
        volume->patches.count++;
    } else {
        return 0;
    }
    chunk->patch.start = start;
    chunk->patch.end = end;
    chunk_set_length(chunk, (uint32_t)max_u64(end, chunk->patch.base.length));
    return 1;
}

static void leave_queue(struct volume *volume, struct chunk *chunk)
{
    list_remove(&chunk->patch.link);
    volume->patches.count--;
}

void patch_end(struct volume *volume, struct chunk *chunk)
{
    if (!is_patch(chunk))
        return;
    leave_queue(volume, chunk);
    release_object(volume, &chunk->patch.base);
}

static void merge(struct volume *volume, struct chunk *chunk, struct rbst_bytes base)
{
    size_t before = min_u64(chunk->patch.start, base.size);
    memcpy(chunk->data, base.data, before);
    memset(chunk->data + before, 0, chunk->patch.start - before);
    if (chunk->patch.end < base.size)
        memcpy(chunk->data + chunk->patch.end, base.data + chunk->patch.end,
               base.size - chunk->patch.end);
    chunk->likely_again = volume->patches.count < PATCH_BATCH;
    patch_end(volume, chunk);
}

int patch_complete(struct volume *volume, struct chunk *chunk)
{
    if (!is_patch(chunk))
        return 0;
    CLEANUP(cached_release_at) struct cached *base = NULL;
    TRY(call_get(volume, &chunk->patch.base, &base));
    merge(volume, chunk, cached_bytes(base));
    return 0;
}

/* Puts the stored object back in the chunk's cell. */
static void give_up(struct volume *volume, struct chunk *chunk)
{
    struct inode *inode = CONTAINER_OF(chunk->content, struct inode, data);
    struct cell *cell = chunk->cell;
    const struct slot stored = {chunk->patch.base, divide_up(chunk->patch.base.length, PAGE_BYTES)};
    leave_queue(volume, chunk);
    chunk_free(volume, chunk);
    cell->slot = stored;
    inode->data.load += stored.load;
    volume->patches.any_failed = true;
    volume->patches.untold += !inode->write_failed;
    inode->write_failed = true;
}

/* The chunks may have gone while their objects were fetched, so they are looked for by those. */
static void settle(struct volume *volume, const struct ref *base, struct cached *object)
{
    struct list *queue = &volume->patches.queue;
    for (struct list *at = queue->next; at != queue; at = at->next) {
        struct chunk *chunk = CONTAINER_OF(at, struct chunk, patch.link);
        if (!ref_equal(&chunk->patch.base, base))
            continue;
        if (object)
            merge(volume, chunk, cached_bytes(object));
        else
            give_up(volume, chunk);
        return;
    }
}

int patches_complete_some(struct call *call)
{
    struct volume *volume = call->volume;
    struct list *queue = &volume->patches.queue;
    struct ref bases[PATCH_BATCH];
    int count = (int)min_u64(PATCH_BATCH, volume->patches.count);
    /* They go to the end of the queue, so that another thread takes others. */
    for (int i = 0; i < count; i++) {
        struct chunk *chunk = CONTAINER_OF(queue->next, struct chunk, patch.link);
        bases[i] = chunk->patch.base;
        list_remove(&chunk->patch.link);
        list_append(queue, &chunk->patch.link);
    }

    struct cached *objects[PATCH_BATCH] = {0};
    bool has_memory = true;
    call_unlock(call);
    cache_fetch(volume->cache, bases, (size_t)count);
    for (int i = 0; i < count; i++)
        has_memory &= cache_get(volume->cache, &bases[i], &objects[i]) != -ENOMEM;
    call_lock(call);
    for (int i = 0; i < count; i++) {
        CLEANUP(cached_release_at) struct cached *object = objects[i];
        if (object || has_memory)
            settle(volume, &bases[i], object);
    }
    return has_memory ? count : -ENOMEM;
}

int patches_complete_all(struct call *call)
{
    struct patches *patches = &call->volume->patches;
    int result = 0;
    patches->closed = true;
    while (patches->count && result >= 0)
        result = patches_complete_some(call);
    patches->closed = false;
    patches->run = 0;
    return result < 0 ? result : 0;
}

int patch_take_error(struct volume *volume, struct inode *inode)
{
    if (!inode->write_failed)
        return 0;
    inode->write_failed = false;
    volume->patches.untold--;
    return -EBADMSG;
}
