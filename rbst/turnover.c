#include "rbst/turnover.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

static int list_reserve(struct ref_list *list, size_t ref_size)
{
    if (list->size < list->capacity)
        return 0;

    size_t capacity = list->capacity ? 2 * list->capacity : 16 * ref_size;
    uint8_t *refs = realloc(list->refs, capacity);
    if (!refs)
        return -ENOMEM;
    list->refs = refs;
    list->capacity = capacity;
    return 0;
}

static void list_append(struct ref_list *list, size_t ref_size, const uint8_t *ref)
{
    memcpy(list->refs + list->size, ref, ref_size);
    list->size += ref_size;
}

int rbst_turnover_save(const struct rbst *rbst, struct turnover *turnover, struct rbst_bytes block,
                       struct rbst_bytes least, uint8_t *ref)
{
    /* The room comes first: a save that could not be noted could not be taken back. */
    int error = list_reserve(&turnover->saved, rbst->ref_size);

    if (!error)
        error = rbst->store->save(rbst->context, block, least, ref);
    if (!error)
        list_append(&turnover->saved, rbst->ref_size, ref);
    return error;
}

int rbst_turnover_retire(const struct rbst *rbst, struct turnover *turnover, const uint8_t *ref)
{
    int error = list_reserve(&turnover->retired, rbst->ref_size);

    if (!error)
        list_append(&turnover->retired, rbst->ref_size, ref);
    return error;
}

void rbst_turnover_settle(const struct rbst *rbst, struct turnover *turnover, bool success)
{
    const struct rbst_store *store = rbst->store;
    const struct ref_list *list = success ? &turnover->retired : &turnover->saved;
    void (*release)(void *, const uint8_t *) =
        success || !store->revert ? store->drop : store->revert;

    for (size_t at = 0; at < list->size; at += rbst->ref_size) {
        uint8_t ref[RBST_REF_MAX] = {0};

        memcpy(ref, list->refs + at, rbst->ref_size);
        release(rbst->context, ref);
    }
    free(turnover->saved.refs);
    free(turnover->retired.refs);
    *turnover = (struct turnover){0};
}
