#include "tests/rbst/model.h"

#include <stdio.h>

const struct variant variants[4] = {
    {0, 0},
    {RBST_WEIGHTLESS, RBST_NAME_BY_KEY},
    {0, RBST_NAME_BY_KEY},
    {RBST_WEIGHTLESS, 0},
};

static const char VALUES[256] = "Values are pieces of this, and the longer ones end in zero bytes.";

static int by_text(const void *left, const void *right)
{
    return strcmp((const char *)((const struct item *)left)->text,
                  (const char *)((const struct item *)right)->text);
}

void model_open(struct model *model, struct rbst shape, struct variant variant, size_t size,
                uint64_t seed)
{
    static const char *const prefixes[] = {"", "long/common/", "\xff\x80"};

    *model = (struct model){
        .items = calloc(size, sizeof *model->items),
        .batch = calloc(size, sizeof *model->batch),
        .batch_items = calloc(size, sizeof *model->batch_items),
        .size = size,
        .seed = seed,
        .random = seed,
    };
    if (!model->items || !model->batch || !model->batch_items)
        abort();
    shape.flags = variant.flags;
    probe_open(&model->probe, shape, variant.store_flags, seed);

    for (size_t i = 1; i < size; i++)
        snprintf((char *)model->items[i].text, ITEM_KEY_MAX, "%s%u", prefixes[i % 3], (unsigned)i);
    qsort(model->items, size, sizeof *model->items, by_text);
    for (struct item *item = model->items; item < model->items + size; item++)
        item->entry.key = (struct rbst_bytes){item->text, strlen((char *)item->text)};
    model_mask_priorities(model, UINT64_MAX);
}

void model_close(struct model *model)
{
    assert_int_equal(model->probe.loans, 0);
    probe_close(&model->probe);
    free(model->items);
    free(model->batch);
    free(model->batch_items);
}

void model_mask_priorities(struct model *model, uint64_t mask)
{
    model->probe.priority_mask = mask;
    for (struct item *item = model->items; item < model->items + model->size; item++)
        item->priority = model->probe.store.priority(&model->probe, item->entry.key);
}

size_t model_random(struct model *model, size_t below)
{
    return random_next(&model->random) % below;
}

void model_plan(struct model *model, size_t index, bool remove)
{
    /* Few enough values that some replace themselves, and one that needs two bytes of length. */
    static const size_t sizes[] = {0, 1, 2, 3, 5, 8, 13, 130};
    struct rbst_bytes value = {(const uint8_t *)VALUES, sizes[model_random(model, COUNT(sizes))]};

    model->batch_items[model->batch_size] = index;
    model->batch[model->batch_size++] =
        (struct rbst_change){{model->items[index].entry.key, value}, remove};
}

void model_plan_random(struct model *model, size_t count, unsigned removals)
{
    size_t gap = model_random(model, 4) && count < model->size ? 2 * model->size / count : 1;
    size_t index = model_random(model, gap == 1 || count == 1 ? model->size : gap / 2);

    for (; count && index < model->size; count--, index += 1 + model_random(model, gap))
        model_plan(model, index, model_random(model, 100) < removals);
}

int model_apply(struct model *model)
{
    int error = rbst_update(&model->probe.rbst, &model->tree, model->batch, model->batch_size);

    if (error)
        return error;
    for (size_t i = 0; i < model->batch_size; i++) {
        struct item *item = &model->items[model->batch_items[i]];

        item->present = !model->batch[i].remove;
        item->entry.value = model->batch[i].entry.value;
    }
    model->batch_size = 0;
    return 0;
}

void model_fill(struct model *model, size_t stride)
{
    for (size_t i = 0; i < model->size; i += stride)
        model_plan(model, i, false);
    assert_int_equal(model_apply(model), 0);
}

int expect_item(void *item, const struct rbst_entry *entry)
{
    const struct rbst_entry *expected = &((const struct item *)item)->entry;

    assert_int_equal(entry->key.size, expected->key.size);
    assert_memory_equal(entry->key.data, expected->key.data, entry->key.size);
    assert_int_equal(entry->value.size, expected->value.size);
    assert_memory_equal(entry->value.data, expected->value.data, entry->value.size);
    return 0;
}
