#include "fs/store/rare/exchange_log.h"

#include <errno.h>

#define MAGIC "RBSTFS agenda\r\n"

/* Each object has the magic, the ref of the next, and some of the text. */
enum { TEXT_AT = sizeof MAGIC + REF_SIZE, TEXT_BYTES = PAGE_BYTES - TEXT_AT };

void exchange_log_write_item(struct buffer *text, const struct exchange_item *item)
{
    write_ref(text, &item->old);
    write_varint(text, item->old_count);
    write_varint(text, item->added_count);
    if (item->added_count == 0)
        return;
    write_ref(text, &item->added);
    write_varint(text, item->delta.size);
    write_bytes(text, item->delta.data, item->delta.size);
}

struct exchange_item exchange_log_read_item(struct reader *text)
{
    struct exchange_item item = {.old = read_ref(text)};
    item.old_count = read_varint(text, UINT64_MAX);
    item.added_count = read_varint(text, INT64_MAX);
    if (item.added_count) {
        item.added = read_ref(text);
        item.delta.size = read_varint(text, text->left);
        item.delta.data = read_bytes(text, item.delta.size);
    }
    return text->failed ? (struct exchange_item){0} : item;
}

uint64_t exchange_log_pages(size_t bytes)
{
    return divide_up(bytes, TEXT_BYTES);
}

int exchange_log_seal(const struct buffer *text, struct keys *keys, struct pool *pool,
                      struct batch *batch, struct ref *first)
{
    *first = (struct ref){0};
    for (size_t i = exchange_log_pages(text->size); i-- > 0;) {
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

int exchange_log_load(struct view *view, struct ref first, struct buffer *text,
                      struct batch *releases)
{
    AUTO_FREE uint8_t *plain = pages_alloc(1);
    if (!plain)
        return -ENOMEM;
    for (struct ref ref = first; !ref_is_null(&ref); ref = ref_decode(plain + sizeof MAGIC)) {
        if (ref.kind != OBJECT_DATA || ref.length <= TEXT_AT || ref.length > PAGE_BYTES)
            return -ERR_DAMAGED;
        TRY(view_get(view, &ref, plain));
        if (memcmp(plain, MAGIC, sizeof MAGIC) != 0)
            return -ERR_DAMAGED;
        write_bytes(text, plain + TEXT_AT, ref.length - TEXT_AT);
        TRY(batch_add_copy(releases, &(struct change){.ref = ref, .net = -1}));
    }
    return write_end(text);
}
