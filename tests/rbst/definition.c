/* The tree straight from the paper's definition and docs/format.md. It shares no code with rbst/.
 */
#include "tests/rbst/model.h"

struct judge {
    struct model *model;
    struct probe names; /* a second store, which names the expected blocks */
};

/* Items lie in key order, so their addresses order them. */
static int by_key(const void *left, const void *right)
{
    const struct item *a = *(struct item *const *)left, *b = *(struct item *const *)right;

    return (a > b) - (a < b);
}

static int by_priority(const void *left, const void *right)
{
    const struct item *a = *(struct item *const *)left, *b = *(struct item *const *)right;

    return a->priority == b->priority ? by_key(left, right) : a->priority < b->priority ? -1 : 1;
}

static void put_varint(uint8_t **at, uint64_t value)
{
    do {
        *(*at)++ = (value & 127) | (value > 127 ? 128 : 0);
    } while (value >>= 7);
}

static void put_bytes(uint8_t **at, const uint8_t *data, size_t size)
{
    *at = mempcpy(*at, data, size);
}

static size_t fanout_for(const struct rbst *rbst, size_t n)
{
    size_t alpha = rbst->alpha, rho = rbst->rho;

    if (n <= alpha)
        return 1;
    size_t sections = rho ? (n - alpha + rho - 1) / rho : SIZE_MAX;
    return sections < alpha + 1 ? sections : alpha + 1;
}

static void expect_block(struct judge *judge, struct rbst_bytes expected, struct rbst_bytes least,
                         uint8_t *ref)
{
    const struct rbst *actual = &judge->model->probe.inner;
    struct rbst_bytes found;
    void *loan;

    assert_int_equal(judge->names.store.save(&judge->names, expected, least, ref), 0);
    assert_int_equal(actual->store->load(actual->context, ref, &found, &loan), 0);
    assert_int_equal(found.size, expected.size);
    assert_true(memcmp(found.data, expected.data, found.size) == 0);
}

/* Moves the items before `separator` to the front, keeping both parts in priority order. */
static size_t partition(struct item **items, size_t n, const struct item *separator,
                        struct item **spare)
{
    size_t below = 0, above = 0;

    for (size_t i = 0; i < n; i++)
        *(items[i] < separator ? &items[below++] : &spare[above++]) = items[i];
    memcpy(items + below, spare, above * sizeof(struct item *));
    return below;
}

/* `items` are in priority order. */
static struct rbst_tree define(struct judge *judge, struct item **items, size_t n,
                               struct item **spare)
{
    const struct rbst *rbst = &judge->model->probe.rbst;
    size_t count = n < rbst->alpha ? n : rbst->alpha, fanout = fanout_for(rbst, n);
    size_t primary = rbst->alpha + ((size_t)rbst->alpha + 1) * rbst->rho + 1;
    struct rbst_tree tree = {.weight = n};

    if (!n)
        return tree;
    uint8_t *start = malloc(256 * (count + 1)), *at = start;
    struct rbst_bytes least = items[0]->entry.key;
    struct item *first_inactive = fanout - 1 < count ? items[fanout - 1] : NULL;
    put_varint(&at, count);
    put_varint(&at, fanout);

    memcpy(spare, items, count * sizeof(struct item *));
    qsort(spare, count, sizeof(struct item *), by_key);
    for (size_t i = 0; i < count; i++) {
        const struct rbst_entry *entry = &spare[i]->entry;
        bool separator = !first_inactive || by_priority(&spare[i], &first_inactive) < 0;

        put_varint(&at, 2 * entry->key.size + separator);
        put_bytes(&at, entry->key.data, entry->key.size);
        put_varint(&at, entry->value.size);
        put_bytes(&at, entry->value.data, entry->value.size);
    }

    qsort(items, fanout - 1, sizeof(struct item *), by_key);
    for (size_t i = 0, done = count; i < fanout; i++) {
        size_t size =
            i + 1 < fanout ? partition(items + done, n - done, items[i], spare) : n - done;
        struct rbst_tree section = define(judge, items + done, size, spare);

        put_varint(&at, rbst->flags & RBST_WEIGHTLESS && size > primary ? primary : size);
        put_bytes(&at, section.ref, size ? rbst->ref_size : 0);
        done += size;
    }
    expect_block(judge, (struct rbst_bytes){start, at - start}, least, tree.ref);
    free(start);
    return tree;
}

void model_check(struct model *model)
{
    struct item **items = calloc(2 * model->size, sizeof(struct item *));
    struct judge judge = {.model = model};
    size_t n = 0;

    for (size_t i = 0; i < model->size; i++)
        if (model->items[i].present)
            items[n++] = &model->items[i];
    qsort(items, n, sizeof(struct item *), by_priority);
    probe_open(&judge.names, model->probe.rbst, model->probe.store.revert ? RBST_NAME_BY_KEY : 0,
               model->seed);

    struct rbst_tree expected = define(&judge, items, n, items + n);
    assert_memory_equal(&model->tree, &expected, sizeof expected);
    assert_int_equal(probe_blocks(&model->probe), probe_blocks(&judge.names));
    assert_int_equal(model->probe.loans, 0);
    probe_close(&judge.names);
    free(items);
}
