#include "tests/fuzz/fuzz.h"

#include "fs/util/cleanup.h"

#include <errno.h>

struct geometry fuzz_geometry(void)
{
    struct geometry geometry = geometry_tiny(3);
    geometry.pages -= geometry.journal_pages - 16;
    geometry.journal_pages = 16;
    CHECK(geometry_derive(&geometry, NULL) == 0);
    return geometry;
}

static int put_and_commit(struct store *store, unsigned first, unsigned end)
{
    static const uint8_t zeros[3 * PAGE_BYTES];
    struct ref ref = {0};
    for (unsigned i = first; i < end; i++)
        TRY(store_put(store, OBJECT_DATA, zeros, i % 3 * PAGE_BYTES + i + 1, &ref));
    TRY(store_freeze(store, &ref, false));
    TRY(store_commit(store));
    return store_rest(store);
}

/* libFuzzer passes no context from one input to the next. */
static struct medium pristine;
static struct medium working;

static void free_media(void)
{
    medium_free(&pristine);
    medium_free(&working);
}

const struct medium *fuzz_medium(void)
{
    if (!working.device) {
        pristine = medium_new(fuzz_geometry());
        working = medium_new(fuzz_geometry());
        CHECK(atexit(free_media) == 0);
        CHECK(store_format(&pristine, NULL) == 0);
        CLEANUP(store_close_at) struct store *store = NULL;
        CHECK(store_open(&pristine, &(struct store_options){0}, &store, NULL) == 0);
        CHECK(put_and_commit(store, 0, 8) == 0);
    }
    memcpy(medium_memory(&working)->data, medium_memory(&pristine)->data, working.device->bytes);
    return &working;
}

static int read_and_release(void *store, const struct ref *ref, uint64_t count)
{
    AUTO_FREE uint8_t *out = pages_alloc(object_pages(ref->length));
    int result = count % 4 == 1 ? store_get(store, ref, out) : 0;
    CHECK(result == 0 || result == -ERR_DAMAGED);
    return store_adjust(store, ref, ref->label[0] % 2 ? -1 : 1);
}

void fuzz_use_store(const struct medium *medium)
{
    struct store *store = NULL;
    uint64_t written = medium_memory(medium)->pages_written;
    int result = store_open(medium, &(struct store_options){.read_only = true}, &store, NULL);
    CHECK(result == 0 || result == -ERR_DAMAGED);
    store_close(store);
    CHECK(medium_memory(medium)->pages_written == written);
    if (result)
        return;

    CHECK(store_open(medium, &(struct store_options){0}, &store, NULL) == 0);
    result = store_scan(store, 0, UINT64_MAX, read_and_release, store);
    CHECK(result == 0 || result == -ERR_DAMAGED);
    result = put_and_commit(store, 8, 11);
    CHECK(result == 0 || result == -ERR_NEEDS_REPAIR || result == -ENOSPC);
    store_close(store);

    CHECK(store_open(medium, &(struct store_options){.read_only = true}, &store, NULL) == 0);
    struct store_state state;
    store_state(store, &state);
    CHECK(state.at_rest || result);
    store_close(store);
}
