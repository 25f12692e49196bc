#include "fs/store/rare/agenda.h"

#include <errno.h>

#define MAGIC "RBSTFS agenda\r\n"

/* Each object has the magic, the ref of the next, and some of the text. */
enum { TEXT_AT = sizeof MAGIC + REF_SIZE, TEXT_BYTES = PAGE_BYTES - TEXT_AT };

void agenda_write_item(struct buffer *text, const struct agenda_item *item)
{
    write_ref(text, &item->old);
    write_varint(text, item->old_count);
    write_varint(text, item->added_count);
    if (item->added_count == 0)
        return;
    write_ref(text, &item->added);
    write_varint(text, item->patch.size);
    write_bytes(text, item->patch.data, item->patch.size);
}

struct agenda_item agenda_read_item(struct reader *text)
{
    struct agenda_item item = {.old = read_ref(text)};
    item.old_count = read_varint(text, UINT64_MAX);
    item.added_count = read_varint(text, INT64_MAX);
    if (item.added_count) {
        item.added = read_ref(text);
        item.patch.size = read_varint(text, text->left);
        item.patch.data = read_bytes(text, item.patch.size);
    }
    return text->failed ? (struct agenda_item){0} : item;
}

uint64_t agenda_pages(size_t bytes)
{
    return divide_up(bytes, TEXT_BYTES);
}

int agenda_seal(const struct buffer *text, struct keys *keys, struct pool *pool,
                struct batch *batch, struct ref *first)
{
    *first = (struct ref){0};
    for (size_t i = agenda_pages(text->size); i-- > 0;) {
        uint8_t plain[PAGE_BYTES] = MAGIC;
        ref_encode(first, plain + sizeof MAGIC);
        size_t size = min_u64(TEXT_BYTES, text->size - i * TEXT_BYTES);
        memcpy(plain + TEXT_AT, text->data + i * TEXT_BYTES, size);
        struct change *change;
        TRY(change_seal(keys, pool, OBJECT_DATA, plain, TEXT_AT + size, &change));
        *first = change->ref;
        batch_add(batch, change);
    }
    return 0;
}

int agenda_load(struct view *view, struct ref first, struct buffer *text, struct batch *releases)
{
    AUTO_FREE uint8_t *plain = pages_alloc(1);
    if (!plain)
        return -ENOMEM;
    for (struct ref ref = first; !ref_is_null(&ref); ref = ref_decode(plain + sizeof MAGIC)) {
        if (ref.kind != OBJECT_DATA || ref.length <= TEXT_AT || ref.length > PAGE_BYTES)
            return -EBADMSG;
        TRY(view_get(view, &ref, plain));
        if (memcmp(plain, MAGIC, sizeof MAGIC) != 0)
            return -EBADMSG;
        write_bytes(text, plain + TEXT_AT, ref.length - TEXT_AT);
        TRY(batch_add_copy(releases, &(struct change){.ref = ref, .net = -1}));
    }
    return write_end(text);
}
