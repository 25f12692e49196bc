#include "fs/volume/body/partial.h"

#include "fs/volume/state.h"

#include <errno.h>

enum { RUN_MIN = 8 };

void partials_init(struct volume *volume)
{
    list_init(&volume->partials.queue);
}

static bool is_partial(const struct chunk *chunk)
{
    return chunk && list_holds(&chunk->partial.link);
}

/* Whether a write would have to wait for the rest of a stored chunk, and need not. */
static bool may_begin(struct volume *volume, const struct content *content,
                      const struct ref *stored, uint32_t start, uint32_t end)
{
    struct partials *partials = &volume->partials;
    if (ref_is_null(stored) || (start == 0 && end >= stored->length) ||
        content->size <= volume->geometry.chunk_size || !volume->chunks.sealer.running ||
        partials->closed || partials->any_failed)
        return false;
    CLEANUP(cached_release_at) struct cached *cached = cache_peek(volume->cache, stored);
    return !cached && partials->run++ >= RUN_MIN;
}

int partial_begin(struct volume *volume, struct content *content, struct cell *cell, uint32_t start,
                  uint32_t end)
{
    struct chunk *chunk = cell->chunk;
    if (is_partial(chunk) && start <= chunk->partial.end && end >= chunk->partial.start) {
        start = (uint32_t)min_u64(start, chunk->partial.start);
        end = (uint32_t)max_u64(end, chunk->partial.end);
    } else if (may_begin(volume, content, &cell->slot.ref, start, end)) {
        struct ref base = cell->slot.ref;
        TRY(chunk_take_over(volume, content, cell));
        chunk = cell->chunk;
        chunk->partial.base = base;
        list_append(&volume->partials.queue, &chunk->partial.link);
        volume->partials.count++;
    } else {
        return 0;
    }
    chunk->partial.start = start;
    chunk->partial.end = end;
    chunk_set_length(chunk, (uint32_t)max_u64(end, chunk->partial.base.length));
    return 1;
}

void partial_end(struct volume *volume, struct chunk *chunk)
{
    if (!is_partial(chunk))
        return;
    list_remove(&chunk->partial.link);
    volume->partials.count--;
    release_object(volume, &chunk->partial.base);
}

static void merge(struct volume *volume, struct chunk *chunk, struct rbst_bytes base)
{
    size_t before = min_u64(chunk->partial.start, base.size);
    memcpy(chunk->data, base.data, before);
    memset(chunk->data + before, 0, chunk->partial.start - before);
    if (chunk->partial.end < base.size)
        memcpy(chunk->data + chunk->partial.end, base.data + chunk->partial.end,
               base.size - chunk->partial.end);
    chunk->likely_again = volume->partials.count < PARTIAL_BATCH;
    partial_end(volume, chunk);
}

int partial_complete(struct volume *volume, struct chunk *chunk)
{
    if (!is_partial(chunk))
        return 0;
    CLEANUP(cached_release_at) struct cached *base = NULL;
    TRY(call_get(volume, &chunk->partial.base, &base));
    merge(volume, chunk, cached_bytes(base));
    return 0;
}

/* The chunks may have gone while their objects were fetched, so they are looked for by those. */
static struct chunk *find_by_base(struct volume *volume, const struct ref *base)
{
    struct list *queue = &volume->partials.queue;
    for (struct list *at = queue->next; at != queue; at = at->next) {
        struct chunk *chunk = CONTAINER_OF(at, struct chunk, partial.link);
        if (ref_equal(&chunk->partial.base, base))
            return chunk;
    }
    return NULL;
}

int partials_complete_some(struct call *call)
{
    struct volume *volume = call->volume;
    struct list *queue = &volume->partials.queue;
    struct ref bases[PARTIAL_BATCH];
    int count = (int)min_u64(chunks_at_once(volume, PARTIAL_BATCH), volume->partials.count);
    /* They go to the end of the queue, so that another thread takes others. */
    for (int i = 0; i < count; i++) {
        struct chunk *chunk = CONTAINER_OF(queue->next, struct chunk, partial.link);
        bases[i] = chunk->partial.base;
        list_remove(&chunk->partial.link);
        list_append(queue, &chunk->partial.link);
    }

    struct cached *objects[PARTIAL_BATCH] = {0};
    int errors[PARTIAL_BATCH];
    call_unlock(call);
    cache_fetch(volume->cache, bases, (size_t)count);
    for (int i = 0; i < count; i++)
        errors[i] = cache_get(volume->cache, &bases[i], &objects[i]);
    call_lock(call);
    int result = count;
    for (int i = 0; i < count; i++) {
        CLEANUP(cached_release_at) struct cached *object = objects[i];
        struct chunk *chunk = find_by_base(volume, &bases[i]);
        if (chunk && object)
            merge(volume, chunk, cached_bytes(object));
        else if (chunk)
            result = errors[i];
    }
    volume->partials.any_failed |= result < 0;
    return result;
}

int partials_complete_all(struct call *call)
{
    struct partials *partials = &call->volume->partials;
    int result = 0;
    partials->closed = true;
    while (partials->count && result >= 0)
        result = partials_complete_some(call);
    partials->closed = false;
    partials->run = 0;
    return result < 0 ? result : 0;
}
