#include "fs/format/object_refs.h"

#include "fs/format/record.h"
#include "fs/util/cleanup.h"

#include <errno.h>

static void push_ref(struct buffer *refs, struct ref ref)
{
    if (!ref_is_null(&ref))
        write_bytes(refs, &ref, sizeof ref);
}

static void push_record(struct buffer *refs, const struct record *record)
{
    push_ref(refs, record->xattrs.top.ref);
    push_ref(refs, record->data.top.ref);
    push_ref(refs, ref_decode(record->entries.ref));
}

static int push_index(const struct geometry *geometry, struct rbst_bytes bytes, struct buffer *refs)
{
    struct slot slots[INDEX_SLOTS_MAX];
    TRY(index_parse(geometry, bytes, slots));
    for (size_t i = 0; i < geometry->index_slots; i++)
        push_ref(refs, slots[i].ref);
    return 0;
}

static int push_block(const struct geometry *geometry, enum object_kind kind,
                      struct rbst_bytes bytes, struct buffer *refs)
{
    const struct rbst shape = {
        .alpha = geometry->alpha, .rho = geometry->rho, .ref_size = REF_SIZE};
    CLEANUP(rbst_block_free) struct rbst_block block = {0};
    TRY(rbst_block_parse(&shape, bytes, &block));
    for (size_t i = 0; i < block.fanout; i++) {
        struct ref ref = ref_decode(block.sections[i].ref);
        if (block.sections[i].weight && ref.kind != kind)
            return -EBADMSG;
        push_ref(refs, ref);
    }
    for (size_t i = 0; i < block.count; i++) {
        struct link_entry entry;
        if (kind == OBJECT_NODE)
            TRY(record_parse(geometry, block.entries[i].value, &entry.record));
        else
            TRY(link_entry_parse(geometry, &block.entries[i], &entry));
        push_record(refs, &entry.record);
    }
    return 0;
}

static int push_root(const struct geometry *geometry, struct rbst_bytes bytes, struct buffer *refs)
{
    struct root_object root;
    TRY(root_object_parse(geometry, bytes, &root));
    push_record(refs, &root.directory);
    push_ref(refs, ref_decode(root.links.ref));
    return 0;
}

int object_refs(const struct geometry *geometry, enum object_kind kind, struct rbst_bytes bytes,
                struct buffer *refs)
{
    size_t before = refs->size;
    int result = 0;
    if (kind == OBJECT_INDEX)
        result = push_index(geometry, bytes, refs);
    else if (kind == OBJECT_NODE || kind == OBJECT_LINK_NODE)
        result = push_block(geometry, kind, bytes, refs);
    else if (kind == OBJECT_ROOT)
        result = push_root(geometry, bytes, refs);
    if (result)
        refs->size = before;
    return result ? result : write_end(refs);
}
