#include "fs/volume/rekey/spill.h"

#include "fs/volume/state.h"

/* An object holds whole changes, the largest of which is well under a page. */
enum { OBJECT_BYTES_MAX = 2 * PAGE_BYTES };

static bool is_full(const struct spill *spill, size_t memory)
{
    return spill->batch.out_of_memory || link_batch_bytes(&spill->batch) >= memory;
}

/* Writing runs */

static void write_string(struct buffer *out, struct rbst_bytes bytes)
{
    write_varint(out, bytes.size);
    if (bytes.size)
        write_bytes(out, bytes.data, bytes.size);
}

static int store_object(struct spill *spill, struct buffer *bytes)
{
    TRY(write_end(bytes));
    TRY(vector_reserve(&spill->objects, 1));
    TRY(spill->edit->put(spill->edit->context, OBJECT_DATA,
                         (struct rbst_bytes){bytes->data, bytes->size},
                         &spill->objects.items[spill->objects.count]));
    spill->objects.count++;
    bytes->size = 0;
    return 0;
}

static int store_run(struct spill *spill)
{
    enum { LENGTHS_BYTES_MAX = 3 };
    TRY(link_batch_sort(&spill->batch));
    if (!spill->batch.changes.count)
        return 0;
    size_t most = min_u64(OBJECT_BYTES_MAX, spill->edit->volume->geometry.chunk_size);
    size_t first = spill->objects.count;
    CLEANUP(buffer_free) struct buffer bytes = {0};
    for (size_t i = 0; i < spill->batch.changes.count; i++) {
        struct rbst_entry entry = link_batch_at(&spill->batch, i).entry;
        if (bytes.size + LENGTHS_BYTES_MAX + entry.key.size + entry.value.size > most)
            TRY(store_object(spill, &bytes));
        write_string(&bytes, entry.key);
        write_string(&bytes, entry.value);
    }
    TRY(store_object(spill, &bytes));
    link_batch_free(&spill->batch);
    return vector_push(&spill->runs, (struct spill_run){first, spill->objects.count});
}

int spill_if_full(struct spill *spill)
{
    return is_full(spill, spill->edit->volume->options.memory / 8) ? store_run(spill) : 0;
}

/* Merging them */

static void release(struct spill *spill, struct ref *ref)
{
    if (ref_is_null(ref))
        return;
    cache_evict(spill->edit->volume->cache, ref);
    spill->leaked |= store_adjust(spill->edit->volume->store, ref, -1) < 0;
    *ref = (struct ref){0};
}

static struct rbst_bytes read_string(struct reader *reader, size_t most)
{
    size_t size = (size_t)read_varint(reader, most);
    return (struct rbst_bytes){read_bytes(reader, size), size};
}

/* Reads a run's next change into its head. Returns 1, or 0 at its end. */
static int advance(struct spill *spill, struct spill_run *run)
{
    if (!run->rest.left) {
        cached_release_at(&run->object);
        run->object = NULL;
        if (run->next == run->end)
            return 0;
        struct ref *ref = &spill->objects.items[run->next++];
        TRY(cache_get(spill->edit->volume->cache, ref, &run->object));
        release(spill, ref);
        run->rest = (struct reader){cached_bytes(run->object).data, cached_bytes(run->object).size};
    }
    run->head.entry.key = read_string(&run->rest, LINK_KEY_MAX);
    run->head.entry.value = read_string(&run->rest, OBJECT_BYTES_MAX);
    run->head.remove = !run->head.entry.value.size;
    return run->rest.failed ? -ERR_DAMAGED : 1;
}

/* A key's removal comes before its put, which is thus the one that counts. */
static bool comes_before(const struct spill_run *a, const struct spill_run *b)
{
    int order = rbst_compare(a->head.entry.key, b->head.entry.key);
    return order ? order < 0 : a->head.remove > b->head.remove;
}

static void sift_down(struct spill_run *runs, size_t count, size_t at)
{
    for (size_t child; (child = 2 * at + 1) < count; at = child) {
        child += child + 1 < count && comes_before(&runs[child + 1], &runs[child]);
        if (!comes_before(&runs[child], &runs[at]))
            return;
        struct spill_run moved = runs[at];
        runs[at] = runs[child];
        runs[child] = moved;
    }
}

static int apply_batch(struct spill *spill)
{
    TRY(link_batch_apply(&spill->batch, spill->edit));
    link_batch_free(&spill->batch);
    spill->leaked |= !tree_edit_release_interim(spill->edit);
    return 0;
}

int spill_apply(struct spill *spill)
{
    if (spill->runs.count)
        TRY(store_run(spill));
    struct spill_run *runs = spill->runs.items;
    for (size_t i = spill->runs.count; i-- > 0;) {
        TRY(advance(spill, &runs[i]));
        sift_down(runs, spill->runs.count, i);
    }
    while (spill->runs.count) {
        link_batch_add(&spill->batch, &runs->head);
        int more = advance(spill, runs);
        TRY(more);
        if (!more)
            *runs = runs[--spill->runs.count];
        sift_down(runs, spill->runs.count, 0);
        if (is_full(spill, spill->edit->volume->options.memory / 16))
            TRY(apply_batch(spill));
    }
    return apply_batch(spill);
}

void spill_free(struct spill *spill)
{
    for (size_t i = 0; i < spill->runs.count; i++)
        cached_release_at(&spill->runs.items[i].object);
    for (size_t i = 0; i < spill->objects.count; i++)
        release(spill, &spill->objects.items[i]);
    vector_free(&spill->runs);
    vector_free(&spill->objects);
    link_batch_free(&spill->batch);
}
