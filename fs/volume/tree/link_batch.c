#include "fs/volume/tree/link_batch.h"

#include "fs/util/cleanup.h"

#include <string.h>

static void push(struct link_batch *batch, struct link_change *change)
{
    change->value_size = batch->values.size - change->value_start;
    batch->out_of_memory |= vector_push(&batch->changes, *change) < 0 || batch->values.failed;
}

void link_batch_note(struct link_batch *batch, const struct geometry *geometry,
                     enum link_action action, const struct link_entry *entry)
{
    struct link_change change = {action == LINK_WITHDRAW ? 0 : 1 + batch->changes.count,
                                 batch->values.size};
    change.key_size = (uint8_t)link_key_encode(entry, change.key);
    if (action == LINK_PUT)
        link_value_write(geometry, entry, &batch->values);
    push(batch, &change);
}

void link_batch_add(struct link_batch *batch, const struct rbst_change *encoded)
{
    const struct rbst_entry *entry = &encoded->entry;
    struct link_change change = {encoded->remove ? 0 : 1 + batch->changes.count, batch->values.size,
                                 .key_size = (uint8_t)entry->key.size};
    memcpy(change.key, entry->key.data, entry->key.size);
    if (!encoded->remove)
        write_bytes(&batch->values, entry->value.data, entry->value.size);
    push(batch, &change);
}

size_t link_batch_bytes(const struct link_batch *batch)
{
    return batch->changes.count * sizeof(struct link_change) + batch->values.size;
}

static struct rbst_bytes key_of(const struct link_change *change)
{
    return (struct rbst_bytes){change->key, change->key_size};
}

static int change_compare(const void *left, const void *right)
{
    const struct link_change *a = left;
    const struct link_change *b = right;
    int order = rbst_compare(key_of(a), key_of(b));
    return order ? order : (a->order > b->order) - (a->order < b->order);
}

int link_batch_sort(struct link_batch *batch)
{
    if (batch->out_of_memory)
        return -ENOMEM;
    vector_sort(&batch->changes, change_compare);
    struct link_change *changes = batch->changes.items;
    size_t count = batch->changes.count;
    batch->changes.count = 0;
    for (size_t i = 0; i < count; i++) {
        if (i + 1 == count || rbst_compare(key_of(&changes[i]), key_of(&changes[i + 1])) != 0)
            changes[batch->changes.count++] = changes[i];
    }
    return 0;
}

struct rbst_change link_batch_at(const struct link_batch *batch, size_t index)
{
    const struct link_change *change = &batch->changes.items[index];
    if (!change->value_size)
        return (struct rbst_change){{key_of(change)}, .remove = true};
    return (struct rbst_change){
        {key_of(change), {batch->values.data + change->value_start, change->value_size}}};
}

int link_batch_apply(struct link_batch *batch, struct tree_edit *edit)
{
    TRY(link_batch_sort(batch));
    AUTO_VECTOR VECTOR(struct rbst_change) changes = {0};
    TRY(vector_reserve(&changes, batch->changes.count));
    for (; changes.count < batch->changes.count; changes.count++)
        changes.items[changes.count] = link_batch_at(batch, changes.count);
    return changes.count ? tree_edit_run(edit, changes.items, changes.count) : 0;
}

void link_batch_free(struct link_batch *batch)
{
    vector_free(&batch->changes);
    buffer_free(&batch->values);
    batch->out_of_memory = false;
}
