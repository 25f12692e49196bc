#include "fs/reader/lookahead.h"

#include "fs/util/hash.h"
#include "fs/util/list.h"
#include "fs/util/thread.h"

#include <stdlib.h>
#include <string.h>

enum { READERS = 8, CELLS = 2048, CELL_PAGES = 2 };

enum cell_state { CELL_EMPTY, CELL_WANTED, CELL_READING, CELL_READY };

/* An object has one cell that it can be in, by its hash. */
struct cell {
    struct list queue;
    struct ref ref;
    enum cell_state state;
};

struct lookahead {
    struct store *store;
    uint8_t *pages;
    pthread_t readers[READERS];
    size_t started;

    pthread_mutex_t lock; /* for all below */
    pthread_cond_t wanted;
    pthread_cond_t finished;
    bool stopping;
    struct list queue;
    struct cell cells[CELLS];
};

static uint8_t *cell_pages(const struct lookahead *lookahead, const struct cell *cell)
{
    return lookahead->pages + (size_t)(cell - lookahead->cells) * CELL_PAGES * PAGE_BYTES;
}

static void *read_ahead(void *context)
{
    struct lookahead *lookahead = context;
    pthread_mutex_lock(&lookahead->lock);
    while (!lookahead->stopping) {
        if (list_is_empty(&lookahead->queue)) {
            pthread_cond_wait(&lookahead->wanted, &lookahead->lock);
            continue;
        }
        struct cell *cell = CONTAINER_OF(lookahead->queue.previous, struct cell, queue);
        list_remove(&cell->queue);
        cell->state = CELL_READING;
        pthread_mutex_unlock(&lookahead->lock);
        int error = store_get(lookahead->store, &cell->ref, cell_pages(lookahead, cell));
        pthread_mutex_lock(&lookahead->lock);
        cell->state = error ? CELL_EMPTY : CELL_READY;
        pthread_cond_signal(&lookahead->finished);
    }
    pthread_mutex_unlock(&lookahead->lock);
    return NULL;
}

struct lookahead *lookahead_new(struct store *store)
{
    struct lookahead *lookahead = calloc(1, sizeof *lookahead);
    if (!lookahead)
        return NULL;
    lookahead->store = store;
    lookahead->pages = pages_alloc((size_t)CELLS * CELL_PAGES);
    pthread_mutex_init(&lookahead->lock, NULL);
    pthread_cond_init(&lookahead->wanted, NULL);
    pthread_cond_init(&lookahead->finished, NULL);
    list_init(&lookahead->queue);
    /* With no readers, every object is just left to the caller. */
    while (lookahead->pages && lookahead->started < READERS &&
           thread_start(&lookahead->readers[lookahead->started], "lookahead", read_ahead,
                        lookahead) == 0)
        lookahead->started++;
    return lookahead;
}

void lookahead_free(struct lookahead *lookahead)
{
    if (!lookahead)
        return;
    pthread_mutex_lock(&lookahead->lock);
    lookahead->stopping = true;
    pthread_cond_broadcast(&lookahead->wanted);
    pthread_mutex_unlock(&lookahead->lock);
    for (size_t i = 0; i < lookahead->started; i++)
        pthread_join(lookahead->readers[i], NULL);
    pthread_cond_destroy(&lookahead->wanted);
    pthread_cond_destroy(&lookahead->finished);
    pthread_mutex_destroy(&lookahead->lock);
    free(lookahead->pages);
    free(lookahead);
}

void lookahead_hint(struct lookahead *lookahead, const struct ref *ref)
{
    if (!lookahead || object_pages(ref->length) > CELL_PAGES)
        return;
    struct cell *cell = &lookahead->cells[ref_hash(ref) % CELLS];
    pthread_mutex_lock(&lookahead->lock);
    if (cell->state != CELL_READING && !(cell->state == CELL_READY && ref_equal(&cell->ref, ref))) {
        if (cell->state == CELL_WANTED)
            list_remove(&cell->queue);
        cell->ref = *ref;
        cell->state = CELL_WANTED;
        list_append(&lookahead->queue, &cell->queue);
        pthread_cond_signal(&lookahead->wanted);
    }
    pthread_mutex_unlock(&lookahead->lock);
}

bool lookahead_take(struct lookahead *lookahead, const struct ref *ref, uint8_t *out)
{
    if (!lookahead)
        return false;
    struct cell *cell = &lookahead->cells[ref_hash(ref) % CELLS];
    pthread_mutex_lock(&lookahead->lock);
    bool ours = ref_equal(&cell->ref, ref);
    while (ours && cell->state == CELL_READING)
        pthread_cond_wait(&lookahead->finished, &lookahead->lock);
    if (ours && cell->state == CELL_WANTED) {
        list_remove(&cell->queue);
        cell->state = CELL_EMPTY;
    }
    bool ready = ours && cell->state == CELL_READY;
    if (ready)
        memcpy(out, cell_pages(lookahead, cell), ref->length);
    pthread_mutex_unlock(&lookahead->lock);
    return ready;
}
