#include "fs/store/batch.h"

#include <errno.h>

static uint64_t change_hash(const struct hash_link *link)
{
    return ref_hash(&CONTAINER_OF(link, const struct change, link)->ref);
}

int change_seal(struct keys *keys, struct pool *pool, enum object_kind kind, const uint8_t *data,
                size_t length, struct change **change)
{
    AUTO_FREE struct change *made = calloc(1, sizeof *made);
    if (!made)
        return -ENOMEM;
    TRY(pool_take(pool, object_pages(length), &made->cipher));
    made->ref = object_seal(keys, kind, data, length, made->cipher.data);
    made->net = 1;
    *change = TAKE(made);
    return 0;
}

void change_free(struct change *change)
{
    if (change)
        pool_give(&change->cipher);
    free(change);
}

static void change_release(struct hash_link *link)
{
    change_free(CONTAINER_OF(link, struct change, link));
}

int batch_init(struct batch *batch)
{
    *batch = (struct batch){0};
    return hash_init(&batch->changes, change_hash);
}

void batch_free(struct batch *batch)
{
    hash_free(&batch->changes, change_release);
    *batch = (struct batch){0};
}

struct change *batch_find(const struct batch *batch, const struct ref *ref)
{
    if (batch->changes.count == 0)
        return NULL;
    for (struct hash_link *at = hash_chain(&batch->changes, ref_hash(ref)); at; at = at->next) {
        struct change *change = CONTAINER_OF(at, struct change, link);
        if (ref_equal(&change->ref, ref))
            return change;
    }
    return NULL;
}

const struct change *batch_next(const struct batch *batch, const struct change *change)
{
    const struct hash_link *next = hash_next(&batch->changes, change ? &change->link : NULL);
    return next ? CONTAINER_OF(next, const struct change, link) : NULL;
}

const uint8_t *batch_cipher(const struct batch *batch, const struct ref *ref)
{
    const struct change *change = batch_find(batch, ref);
    return change ? change->cipher.data : NULL;
}

void batch_pair(struct batch *batch, const struct ref *ref, const struct ref *predecessor)
{
    struct change *change = batch_find(batch, ref);
    if (change && change->net > 0)
        change->predecessor = *predecessor;
}

static uint64_t cipher_pages(const struct change *change)
{
    return change->cipher.data ? object_pages(change->ref.length) : 0;
}

static uint64_t charged_pages(const struct change *change)
{
    if (change->net <= 0)
        return 0;
    if (ref_is_node(&change->ref))
        return (uint64_t)change->net * object_pages(change->ref.length);
    return cipher_pages(change);
}

static size_t change_bytes(const struct change *change)
{
    return sizeof *change + cipher_pages(change) * PAGE_BYTES;
}

void batch_add(struct batch *batch, struct change *change)
{
    struct change *earlier = batch_find(batch, &change->ref);
    if (earlier) {
        hash_remove(&batch->changes, &earlier->link);
        batch->pages -= charged_pages(earlier);
        batch->bytes -= change_bytes(earlier);
        change->net = (int64_t)((uint64_t)change->net + (uint64_t)earlier->net);
        change->predecessor = earlier->predecessor;
        if (!change->cipher.data) {
            change->cipher = earlier->cipher;
            earlier->cipher = (struct pool_block){0};
        }
        change_free(earlier);
    }
    if (change->net <= 0 && change->ref.kind != OBJECT_DATA && change->ref.kind != OBJECT_INDEX)
        pool_give(&change->cipher);
    if (change->net == 0 && !change->cipher.data) {
        change_free(change);
        return;
    }
    hash_insert(&batch->changes, &change->link);
    batch->pages += charged_pages(change);
    batch->bytes += change_bytes(change);
}

int batch_add_copy(struct batch *batch, const struct change *change)
{
    struct change *copy = malloc(sizeof *copy);
    if (!copy)
        return -ENOMEM;
    *copy =
        (struct change){.ref = change->ref, .net = change->net, .cipher = {change->cipher.data}};
    batch_add(batch, copy);
    return 0;
}
