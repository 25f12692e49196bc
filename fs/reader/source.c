#include "fs/reader/source.h"

#include "fs/format/object_refs.h"
#include "fs/util/cleanup.h"

#include <errno.h>

enum {
    TABLE_CACHE_BYTES = 32 << 20,
    CACHE_BYTES = 32 << 20,
    CACHE_OBJECTS_MIN = 256,
    CACHE_OVERHEAD_BYTES = 256, /* more than the cache needs beside an object's bytes */
};

int source_open(struct source *source, const struct medium *medium, bool writable,
                struct cause *cause)
{
    *source = (struct source){.medium = medium, .geometry = &medium->geometry};
    source->pages = pages_alloc(medium->geometry.object_pages_max);
    if (!source->pages)
        return -ENOMEM;
    struct store_options options = {.read_only = !writable, .table_cache = TABLE_CACHE_BYTES};
    struct cause why = {0};
    int error = store_open(medium, &options, &source->store, &why);
    if (error == -ERR_DAMAGED && !writable)
        return 0;
    if (error)
        return cause_set(cause, error, "%s", why.text);
    store_state(source->store, &source->state);
    /* If the cache cannot be had, each object is just read when it is needed. */
    if (!writable && source->state.objects >= CACHE_OBJECTS_MIN)
        cache_create(source->store, source->geometry, CACHE_BYTES, true, &source->cache);
    return 0;
}

void source_close(struct source *source)
{
    cache_free(source->cache);
    store_close(source->store);
    free(source->pages);
    buffer_free(&source->root_bytes);
    *source = (struct source){0};
}

bool source_admits(const struct source *source, const struct ref *ref, enum object_kind kind)
{
    const struct geometry *geometry = source->geometry;
    uint32_t longest =
        kind == OBJECT_DATA ? geometry->chunk_size : geometry->object_pages_max * PAGE_BYTES;
    return ref->kind == kind && ref->length > 0 && ref->length <= longest;
}

/* Objects lie scattered, and read one at a time the small ones would take longer than all the rest
 * of the image. So whatever a walk will need after this object is asked for now. */
static void hint_below(struct source *source, enum object_kind kind, struct rbst_bytes block)
{
    AUTO_VECTOR ref_vector list = {0};
    if (object_refs(source->geometry, kind, block, &list) < 0)
        return;
    struct ref *refs = list.items;
    size_t count = 0;
    size_t data_bytes = 0;
    bool with_data = source->wants_data && kind != OBJECT_INDEX; /* body streams see to those */
    for (size_t i = 0; i < list.count; i++) {
        data_bytes += refs[i].kind == OBJECT_DATA ? refs[i].length : 0;
        if (refs[i].kind != OBJECT_DATA || (with_data && data_bytes <= SOURCE_DATA_AHEAD_BYTES / 2))
            refs[count++] = refs[i];
    }
    if (count)
        cache_prefetch(source->cache, refs, count);
}

int source_read_own(struct source *source, const struct ref *ref, enum object_kind kind,
                    struct rbst_bytes *bytes)
{
    if (!source->store || !source_admits(source, ref, kind))
        return -ERR_DAMAGED;
    *bytes = (struct rbst_bytes){source->pages, ref->length};
    if (!source->cache)
        return store_get(source->store, ref, source->pages);
    CLEANUP(cached_release_at) struct cached *object = NULL;
    TRY(cache_get(source->cache, ref, &object));
    memcpy(source->pages, cached_bytes(object).data, ref->length);
    if (kind == OBJECT_DATA)
        cache_evict(source->cache, ref); /* or it would outlast chunks that are yet to be read */
    hint_below(source, kind, *bytes);
    return 0;
}

int source_read_fallback(struct source *source, const struct ref *ref)
{
    return source->fallback ? source->fallback->get(source->fallback, ref, source->pages)
                            : -ERR_DAMAGED;
}

int source_read(struct source *source, const struct ref *ref, enum object_kind kind,
                struct rbst_bytes *bytes)
{
    int error = source_read_own(source, ref, kind, bytes);
    if (error != -ERR_DAMAGED || !source_admits(source, ref, kind))
        return error;
    *bytes = (struct rbst_bytes){source->pages, ref->length};
    return source_read_fallback(source, ref);
}

struct prefetch_list {
    ref_vector refs;
    size_t bytes_left; /* in the cache */
};

static int add_to_prefetch(void *context, const struct ref *ref, uint64_t count)
{
    (void)count;
    struct prefetch_list *list = context;
    if (ref->kind == OBJECT_DATA)
        return 0;
    if (__builtin_sub_overflow(list->bytes_left, ref->length + CACHE_OVERHEAD_BYTES,
                               &list->bytes_left))
        return -E2BIG;
    return vector_push(&list->refs, *ref);
}

void source_expect_all(struct source *source)
{
    /* Tables that do not stay in memory would each be read again for the objects in them. */
    if (!source->cache || source->state.objects > TABLE_CACHE_BYTES / 2 / sizeof(struct placed))
        return;
    struct prefetch_list list = {.bytes_left = cache_metadata_limit(source->cache)};
    int error = store_scan(source->store, 0, source->geometry->groups, add_to_prefetch, &list);
    if (!error && list.refs.count)
        cache_prefetch(source->cache, list.refs.items, list.refs.count);
    vector_free(&list.refs);
}

int source_root(struct source *source, struct root_object *root)
{
    source->allowance = source->geometry->capacity;
    struct rbst_bytes bytes;
    TRY(source_read(source, &source->state.root, OBJECT_ROOT, &bytes));
    source->root_bytes.size = 0;
    write_bytes(&source->root_bytes, bytes.data, bytes.size);
    TRY(write_end(&source->root_bytes));
    return root_object_parse(source->geometry, buffer_bytes(&source->root_bytes), root);
}

int source_charge(struct source *source, const struct ref *ref)
{
    uint64_t pages =
        max_u64(min_u64(object_pages(ref->length), source->geometry->object_pages_max), 1);
    if (pages > source->allowance)
        return -ERR_OVERFULL;
    source->allowance -= pages;
    return 0;
}
