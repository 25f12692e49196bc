#include "fs/format/object_refs.h"

#include "fs/format/record.h"
#include "fs/util/cleanup.h"

#include <errno.h>

static int push_ref(ref_vector *refs, struct ref ref)
{
    return ref_is_null(&ref) ? 0 : vector_push(refs, ref);
}

static int push_record(ref_vector *refs, const struct record *record)
{
    TRY(push_ref(refs, record->xattrs.top.ref));
    TRY(push_ref(refs, record->data.top.ref));
    return push_ref(refs, ref_decode(record->entries.ref));
}

static int push_index(const struct geometry *geometry, struct rbst_bytes bytes, ref_vector *refs)
{
    struct slot slots[INDEX_SLOTS_MAX];
    TRY(index_parse(geometry, bytes, slots));
    for (size_t i = 0; i < geometry->index_slots; i++)
        TRY(push_ref(refs, slots[i].ref));
    return 0;
}

static int push_block(const struct geometry *geometry, enum object_kind kind,
                      struct rbst_bytes bytes, ref_vector *refs)
{
    const struct rbst shape = {
        .alpha = geometry->alpha, .rho = geometry->rho, .ref_size = REF_SIZE};
    CLEANUP(rbst_block_free) struct rbst_block block = {0};
    TRY(rbst_block_parse(&shape, bytes, &block));
    for (size_t i = 0; i < block.fanout; i++) {
        struct ref ref = ref_decode(block.sections[i].ref);
        if (block.sections[i].weight && ref.kind != kind)
            return -ERR_DAMAGED;
        TRY(push_ref(refs, ref));
    }
    for (size_t i = 0; i < block.count; i++) {
        struct link_entry entry;
        if (kind == OBJECT_NODE)
            TRY(record_parse(geometry, block.entries[i].value, &entry.record));
        else
            TRY(link_entry_parse(geometry, &block.entries[i], &entry));
        TRY(push_record(refs, &entry.record));
    }
    return 0;
}

static int push_root(const struct geometry *geometry, struct rbst_bytes bytes, ref_vector *refs)
{
    struct root_object root;
    TRY(root_object_parse(geometry, bytes, &root));
    TRY(push_record(refs, &root.directory));
    TRY(push_ref(refs, ref_decode(root.links.ref)));
    return 0;
}

int object_refs(const struct geometry *geometry, enum object_kind kind, struct rbst_bytes bytes,
                ref_vector *refs)
{
    size_t before = refs->count;
    int result = 0;
    if (kind == OBJECT_INDEX)
        result = push_index(geometry, bytes, refs);
    else if (kind == OBJECT_NODE || kind == OBJECT_LINK_NODE)
        result = push_block(geometry, kind, bytes, refs);
    else if (kind == OBJECT_ROOT)
        result = push_root(geometry, bytes, refs);
    if (result)
        refs->count = before;
    return result;
}
