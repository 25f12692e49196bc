#include "fs/volume/body/chunk.h"

#include "fs/volume/state.h"

#include <errno.h>
#include <string.h>

enum { SEAL_BATCH = 8, SEALS_BETWEEN_YIELDS = 4, SEALED_IN_SNAPSHOT_BYTES = 128 << 10 };

void chunks_init(struct volume *volume)
{
    list_init(&volume->chunks.queue);
    list_init(&volume->chunks.spares);
}

/* The sealer leaves this much unsealed, in case it is written again. */
static size_t unsealed_target(const struct volume *volume)
{
    return volume->options.memory / 128;
}

size_t chunks_at_once(const struct volume *volume, size_t most)
{
    return min_u64(most, max_u64(1, volume->options.memory / 64 / volume->geometry.chunk_size));
}

static struct chunk *allocate(struct volume *volume, uint32_t capacity)
{
    struct chunks *chunks = &volume->chunks;
    if (capacity < volume->geometry.chunk_size || !chunks->spare_count)
        return malloc(sizeof(struct chunk) + capacity);
    struct chunk *chunk = CONTAINER_OF(chunks->spares.previous, struct chunk, age);
    list_remove(&chunk->age);
    chunks->spare_count--;
    return chunk;
}

/* The spares and the queue together stay near the most that the queue can hold. */
static void deallocate(struct volume *volume, struct chunk *chunk)
{
    struct chunks *chunks = &volume->chunks;
    if (chunk->capacity < volume->geometry.chunk_size ||
        chunks->bytes + (chunks->spare_count + 1) * chunk->capacity > 5 * unsealed_target(volume)) {
        free(chunk);
        return;
    }
    list_append(&chunks->spares, &chunk->age);
    chunks->spare_count++;
}

void chunks_trim(struct volume *volume)
{
    while (volume->chunks.spare_count)
        free(allocate(volume, volume->geometry.chunk_size));
}

void chunk_set_length(struct chunk *chunk, uint32_t length)
{
    uint64_t load = divide_up(length, PAGE_BYTES);
    chunk->content->load += load - chunk->cell->slot.load;
    chunk->cell->slot.load = load;
    chunk->length = length;
}

static void enqueue(struct volume *volume, struct chunk *chunk)
{
    list_append(&volume->chunks.queue, &chunk->age);
    volume->chunks.bytes += sizeof *chunk + chunk->capacity;
    volume->chunks.pages += object_pages(chunk->capacity);
}

void chunk_settle(struct volume *volume, struct chunk *chunk)
{
    if (!list_holds(&chunk->age))
        return;
    list_remove(&chunk->age);
    volume->chunks.bytes -= sizeof *chunk + chunk->capacity;
    volume->chunks.pages -= object_pages(chunk->capacity);
}

void chunk_free(struct volume *volume, struct chunk *chunk)
{
    partial_end(volume, chunk);
    chunk_settle(volume, chunk);
    chunk->content->load -= chunk->cell->slot.load;
    *chunk->cell = (struct cell){0};
    chunk->cell = NULL;
    if (!chunk->busy)
        deallocate(volume, chunk);
}

/* Puts a new chunk, with the old bytes if `keep`, in the stead of whatever the cell has. */
static int replace(struct volume *volume, struct content *content, struct cell *cell,
                   uint32_t length, bool keep)
{
    CLEANUP(cached_release_at) struct cached *object = NULL;
    struct rbst_bytes old = {0};
    if (keep && cell->chunk) {
        old = (struct rbst_bytes){cell->chunk->data, cell->chunk->length};
    } else if (keep && !cell_is_hole(cell)) {
        TRY(call_get(volume, &cell->slot.ref, &object));
        old = cached_bytes(object);
    }
    uint32_t most = volume->geometry.chunk_size;
    uint64_t wanted = length > old.size ? max_u64(length, 2 * old.size) : old.size;
    uint32_t capacity = content->size > most ? most : (uint32_t)min_u64(wanted, most);
    struct chunk *chunk = allocate(volume, capacity);
    if (!chunk)
        return -ENOMEM;
    *chunk = (struct chunk){
        .content = content, .cell = cell, .capacity = capacity, .likely_again = object};
    if (old.size)
        memcpy(chunk->data, old.data, old.size);

    if (cell->chunk)
        chunk_free(volume, cell->chunk);
    release_object(volume, &cell->slot.ref);
    cell->slot.ref = (struct ref){0};
    cell->chunk = chunk;
    chunk_set_length(chunk, (uint32_t)old.size);
    return 0;
}

int chunk_take_over(struct volume *volume, struct content *content, struct cell *cell)
{
    struct ref stored = cell->slot.ref;
    cell->slot.ref = (struct ref){0};
    int result = replace(volume, content, cell, 0, false);
    if (result < 0)
        cell->slot.ref = stored;
    else
        enqueue(volume, cell->chunk);
    return result;
}

int chunk_edit(struct volume *volume, struct content *content, struct cell *cell, uint32_t length,
               uint32_t replaced)
{
    struct chunk *chunk = cell->chunk;
    if (chunk && replaced >= chunk->length)
        partial_end(volume, chunk);
    TRY(partial_complete(volume, chunk));
    if (!chunk || chunk->busy || chunk->capacity < length) {
        uint32_t stored = chunk ? chunk->length : cell->slot.ref.length;
        TRY(replace(volume, content, cell, length, replaced < stored));
        chunk = cell->chunk;
    }
    if (chunk->length < length) {
        uint32_t from = (uint32_t)max_u64(chunk->length, replaced);
        memset(chunk->data + from, 0, length - from);
        chunk_set_length(chunk, length);
    }
    chunk_settle(volume, chunk);
    enqueue(volume, chunk);
    return 0;
}

void chunk_cut(struct chunk *chunk, uint32_t length)
{
    if (length < chunk->length)
        chunk_set_length(chunk, length);
}

/* Needs no lock. Yields NULL for a chunk of zeros. */
static int encrypt(struct store *store, const struct chunk *chunk, struct sealed **sealed)
{
    size_t length = bytes_trim(chunk->data, chunk->length);
    *sealed = NULL;
    return length ? store_seal(store, OBJECT_DATA, chunk->data, length, sealed) : 0;
}

static void install(struct volume *volume, struct chunk *chunk, struct sealed *sealed)
{
    struct content *content = chunk->content;
    struct slot *slot = &chunk->cell->slot;
    struct ref ref = {0};
    if (sealed)
        store_add(volume->store, sealed, &ref);
    if (sealed && chunk->likely_again)
        cache_insert(volume->cache, &ref, chunk->data);
    chunk_free(volume, chunk);
    *slot = (struct slot){ref, divide_up(ref.length, PAGE_BYTES)};
    content->load += slot->load;
}

int chunk_seal(struct volume *volume, struct chunk *chunk)
{
    struct sealed *sealed;
    TRY(partial_complete(volume, chunk));
    TRY(encrypt(volume->store, chunk, &sealed));
    install(volume, chunk, sealed);
    return 0;
}

/* Fills `chunks` with the oldest that are worth sealing and that the sealer does not have. */
static size_t take_oldest(struct volume *volume, struct chunk **chunks, size_t most)
{
    size_t count = 0;
    for (struct list *at = volume->chunks.queue.next;
         at != &volume->chunks.queue && count < most;) {
        struct chunk *chunk = CONTAINER_OF(at, struct chunk, age);
        at = at->next;
        if (chunk->content->size <= volume->geometry.inline_max)
            chunk_settle(volume, chunk);
        else if (!chunk->busy && !list_holds(&chunk->partial.link))
            chunks[count++] = chunk;
    }
    return count;
}

/* Returns how many it sealed. A chunk that it cannot seal is left for the commit. */
static size_t seal_some(struct call *call, size_t most)
{
    struct volume *volume = call->volume;
    struct chunk *chunks[SEAL_BATCH];
    struct sealed *sealed[SEAL_BATCH];
    size_t count = take_oldest(volume, chunks, min_u64(most, chunks_at_once(volume, SEAL_BATCH)));
    for (size_t i = 0; i < count; i++)
        chunks[i]->busy = true;

    call_unlock(call);
    size_t done = 0;
    while (done < count && encrypt(volume->store, chunks[done], &sealed[done]) == 0) {
        if (++done % SEALS_BETWEEN_YIELDS == 0)
            thread_yield(&volume->chunks.yields);
    }
    call_lock(call);

    for (size_t i = 0; i < count; i++) {
        struct chunk *chunk = chunks[i];
        chunk->busy = false;
        if (i < done && chunk->cell && chunk->content->size > volume->geometry.inline_max) {
            install(volume, chunk, sealed[i]);
            continue;
        }
        if (i < done && sealed[i])
            sealed_free(sealed[i]);
        if (!chunk->cell)
            deallocate(volume, chunk);
    }
    return done;
}

/* Seals up to `most` chunks, while more than `left` bytes are queued. */
static void seal_down_to(struct call *call, size_t left, size_t most)
{
    for (size_t sealed = 1; sealed && most && call->volume->chunks.bytes > left; most -= sealed)
        sealed = seal_some(call, most);
}

void chunks_pace(struct call *call, size_t written)
{
    struct volume *volume = call->volume;
    size_t target = unsealed_target(volume);
    if (volume->chunks.bytes > 2 * target || volume->partials.count >= 2 * PARTIAL_BATCH)
        worker_wake(&volume->chunks.sealer);
    if (volume->chunks.bytes > 4 * target && volume->partials.count >= PARTIAL_BATCH)
        partials_complete_some(call);
    seal_down_to(call, 4 * target, divide_up(written, volume->geometry.chunk_size) + 1);
}

int chunks_seal_ahead(struct call *call)
{
    struct volume *volume = call->volume;
    TRY(partials_complete_all(call));
    /* Writers may be adding more, so it stops after as many as there can be now. */
    seal_down_to(call, SEALED_IN_SNAPSHOT_BYTES, volume->chunks.pages);
    return partials_complete_all(call);
}

static void *sealer_run(void *context)
{
    struct volume *volume = context;
    struct worker *sealer = &volume->chunks.sealer;
    thread_stand_back();
    CLEANUP(call_end) struct call call;
    call_begin(&call, volume, true);
    while (sealer->running) {
        bool worked =
            volume->chunks.bytes > unsealed_target(volume) && seal_some(&call, SEAL_BATCH);
        if (!worked && volume->partials.count >= PARTIAL_BATCH)
            worked = partials_complete_some(&call) > 0;
        if (!worked && sealer->running)
            call_sleep(&call, &sealer->wake, 0);
    }
    return NULL;
}

int sealer_start(struct volume *volume)
{
    return worker_start(&volume->chunks.sealer, "sealer", sealer_run, volume);
}

void sealer_stop(struct volume *volume)
{
    worker_stop(&volume->chunks.sealer, &volume->calls.lock);
}
