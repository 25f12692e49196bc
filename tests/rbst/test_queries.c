/* Every search agrees with a sorted array, and loads no block that it does not need. */
#include "tests/rbst/model.h"

/* The items from `first` up to `end`, where 0 and the model's size may stand for an open end. */
struct range {
    size_t first, end;
    const struct rbst_bytes *from, *to;
};

struct expectation {
    struct model *model;
    size_t next;
    size_t stop_after;
};

static struct range random_range(struct model *model)
{
    struct range range = {model_random(model, model->size), model_random(model, model->size)};

    range.from = &model->items[range.first].entry.key;
    range.to = &model->items[range.end].entry.key;
    if (!model_random(model, 5))
        range = (struct range){0, range.end, NULL, range.to};
    if (!model_random(model, 5))
        range = (struct range){range.first, model->size, range.from, NULL};
    return range;
}

static uint64_t count_present(const struct model *model, size_t first, size_t end)
{
    uint64_t count = 0;

    for (size_t i = first; i < end; i++)
        count += model->items[i].present;
    return count;
}

/* The first present item at `index` or beyond it in a direction, or NULL. */
static struct item *nearest(const struct model *model, size_t index, int direction)
{
    while (index < model->size && !model->items[index].present)
        index += direction;
    return index < model->size ? &model->items[index] : NULL;
}

static void check_point(struct model *model, size_t index)
{
    const struct rbst *rbst = &model->probe.rbst;
    struct item *item = &model->items[index];
    struct item *after = nearest(model, index, 1), *before = nearest(model, index, -1);
    struct rbst_bytes key = item->entry.key;
    uint64_t rank;

    assert_int_equal(rbst_get(rbst, &model->tree, key, expect_item, item),
                     item->present ? 0 : -ENOENT);
    assert_int_equal(rbst_successor(rbst, &model->tree, key, expect_item, after),
                     after ? 0 : -ENOENT);
    assert_int_equal(rbst_predecessor(rbst, &model->tree, key, expect_item, before),
                     before ? 0 : -ENOENT);
    assert_int_equal(rbst_rank(rbst, &model->tree, key, &rank), 0);
    assert_int_equal(rank, count_present(model, 0, index));
    assert_int_equal(rbst_select(rbst, &model->tree, rank, expect_item, after),
                     after ? 0 : -ENOENT);
}

static int expect_next(void *context, const struct rbst_entry *entry)
{
    struct expectation *expected = context;
    struct model *model = expected->model;
    struct item *item = nearest(model, expected->next, 1);

    assert_non_null(item);
    expect_item(item, entry);
    expected->next = item - model->items + 1;
    /* A visitor may search. */
    assert_int_equal(rbst_get(&model->probe.rbst, &model->tree, entry->key, expect_item, item), 0);
    return --expected->stop_after ? 0 : 7;
}

static void check_range(struct model *model, struct range range)
{
    uint64_t present = count_present(model, range.first, range.end), count;
    size_t limit = 1 + model_random(model, 100);
    struct expectation expected = {model, range.first, limit};
    const struct rbst *rbst = &model->probe.rbst;

    assert_int_equal(rbst_range(rbst, &model->tree, range.from, range.to, expect_next, &expected),
                     limit <= present ? 7 : 0);
    assert_int_equal(limit - expected.stop_after, limit <= present ? limit : present);
    assert_int_equal(rbst_count(rbst, &model->tree, range.from, range.to, &count), 0);
    assert_int_equal(count, present);
}

/* Walks a range to its end, with skips on the way. */
static void check_cursor(struct model *model, struct range range, unsigned flags)
{
    int direction = flags & RBST_DESCENDING ? -1 : 1;
    uint64_t left = count_present(model, range.first, range.end), skipped;
    size_t index = direction > 0 ? range.first : range.end - 1;
    const struct rbst_entry *entry;
    struct rbst_cursor *cursor;

    assert_int_equal(
        rbst_cursor_open(&model->probe.rbst, &model->tree, range.from, range.to, flags, &cursor),
        0);
    while (left) {
        uint64_t skip = model_random(model, 8) ? 0 : model_random(model, left + 3);

        assert_int_equal(rbst_cursor_skip(cursor, skip, &skipped), 0);
        assert_int_equal(skipped, skip < left ? skip : left);
        for (left -= skipped; skipped; skipped--)
            index = nearest(model, index, direction) - model->items + direction;
        if (!left)
            break;

        struct item *item = nearest(model, index, direction);
        assert_int_equal(rbst_cursor_next(cursor, &entry), 0);
        assert_non_null(entry);
        expect_item(item, entry);
        index = item - model->items + direction;
        left--;
    }
    for (int again = 0; again < 2; again++) {
        assert_int_equal(rbst_cursor_next(cursor, &entry), 0);
        assert_null(entry);
    }
    rbst_cursor_close(cursor);
}

static void check_queries(struct model *model)
{
    model->probe.counts = (struct probe_counts){0};
    check_point(model, 0);
    check_point(model, model->size - 1);
    for (int i = 0; i < 8; i++) {
        check_point(model, model_random(model, model->size));
        check_range(model, random_range(model));
        check_cursor(model, random_range(model), i % 2 ? RBST_DESCENDING : 0);
    }
    assert_int_equal(model->probe.counts.priorities + model->probe.counts.saves, 0);
}

static void queries_agree_with_a_sorted_array(void **state)
{
    static const struct rbst shapes[] = {{1, 0}, {1, 4},  {2, 0},  {2, 3},   {3, 12},  {3, 900},
                                         {8, 0}, {8, 16}, {48, 0}, {48, 10}, {48, 192}};

    (void)state;
    for (size_t i = 0; i < 2 * COUNT(shapes); i++) {
        struct model model;

        model_open(&model, shapes[i / 2], variants[i % 2], 1500, i);
        for (unsigned round = 0; round < 24; round++) {
            check_queries(&model);
            model_plan_random(&model, 1 + model_random(&model, 2 + 40 * round),
                              round < 16 ? 20 : 90);
            assert_int_equal(model_apply(&model), 0);
        }
        model_close(&model);
    }
}

static int count_entry(void *count, const struct rbst_entry *entry)
{
    (void)entry;
    ++*(uint64_t *)count;
    return 0;
}

/* Loses the second section of the top block, and searches on both sides of it. */
static void a_lost_block_fails_only_the_searches_that_need_it(void **state)
{
    struct model model;
    struct rbst_block top;
    struct rbst_bytes bytes;
    const struct rbst *rbst = &model.probe.rbst;
    const struct rbst_tree *tree = &model.tree;
    uint64_t count = 0;
    void *loan;

    (void)state;
    model_open(&model, (struct rbst){.alpha = 8, .rho = 16}, variants[0], 3000, 1);
    model_fill(&model, 1);
    assert_int_equal(
        model.probe.inner.store->load(model.probe.inner.context, tree->ref, &bytes, &loan), 0);
    assert_int_equal(rbst_block_parse(rbst, bytes, &top), 0);
    struct rbst_bytes low = top.entries[0].key, high = top.entries[1].key;
    uint64_t before = top.sections[0].weight + 1, lost = top.sections[1].weight;
    assert_true(lost > 0);
    model.probe.lost = top.sections[1].ref;

    for (size_t i = 0; i < model.size; i++) {
        struct item *item = &model.items[i];
        int expected = i >= before && i < before + lost ? -EIO : 0;

        assert_int_equal(rbst_get(rbst, tree, item->entry.key, expect_item, item), expected);
        assert_int_equal(rbst_successor(rbst, tree, item->entry.key, expect_item, item), expected);
        assert_int_equal(rbst_predecessor(rbst, tree, item->entry.key, expect_item, item),
                         expected);
        assert_int_equal(rbst_select(rbst, tree, i, expect_item, item), expected);
    }
    assert_int_equal(rbst_range(rbst, tree, NULL, NULL, count_entry, &count), -EIO);
    assert_int_equal(count, before);
    assert_int_equal(rbst_range(rbst, tree, &high, NULL, count_entry, &count), 0);
    assert_int_equal(count, model.size - lost);
    assert_int_equal(rbst_range(rbst, tree, NULL, &low, count_entry, &count), 0);
    assert_int_equal(rbst_count(rbst, tree, &low, &high, &count), 0);
    assert_int_equal(count, lost + 1);
    rbst_block_free(&top);
    model_close(&model);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(queries_agree_with_a_sorted_array),
        cmocka_unit_test(a_lost_block_fails_only_the_searches_that_need_it),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
