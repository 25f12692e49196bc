#include "fs/reader/source.h"

#include "fs/census/walk.h"
#include "fs/util/cleanup.h"

#include <errno.h>

enum { TABLE_CACHE_BYTES = 32 << 20, LOOKAHEAD_OBJECTS_MIN = 256 };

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
    if (error == -EBADMSG && !writable)
        return 0;
    if (error)
        return cause_set(cause, error, "%s", cause_text(&why, error));
    store_state(source->store, &source->state);
    if (!writable && source->state.objects >= LOOKAHEAD_OBJECTS_MIN)
        source->lookahead = lookahead_new(source->store);
    return 0;
}

void source_close(struct source *source)
{
    lookahead_free(source->lookahead);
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

static void hint_below(struct source *source, enum object_kind kind, struct rbst_bytes block)
{
    CLEANUP(buffer_free) struct buffer list = {0};
    if (object_refs(source->geometry, kind, block, &list) < 0)
        return;
    const struct ref *refs = (const struct ref *)list.data;
    for (size_t i = list.size / sizeof *refs; i-- > 0;) {
        if (refs[i].kind != OBJECT_DATA)
            lookahead_hint(source->lookahead, &refs[i]);
    }
}

int source_read(struct source *source, const struct ref *ref, enum object_kind kind,
                struct rbst_bytes *bytes)
{
    if (!source->store || !source_admits(source, ref, kind))
        return -EBADMSG;
    *bytes = (struct rbst_bytes){source->pages, ref->length};
    if (!lookahead_take(source->lookahead, ref, source->pages))
        TRY(store_get(source->store, ref, source->pages));
    if (source->lookahead && ref_is_node(ref))
        hint_below(source, kind, *bytes);
    return 0;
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
        return -EOVERFLOW;
    source->allowance -= pages;
    return 0;
}
