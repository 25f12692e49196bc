/* What an update holds in memory, and what it leaves when memory or the store fails. The linker
 * sends the library's allocations through the wrappers below. */
#include "tests/rbst/model.h"

#include <malloc.h>

/* Global, because malloc takes no context. */
static struct {
    const struct probe *probe; /* NULL while nothing is being measured */
    int64_t held;
    int64_t listed; /* of that, in the lists of refs, which alone come from realloc */
    int64_t peak;   /* apart from those */
    uint64_t calls, fail_in;
} heap;

void *__real_malloc(size_t size), *__wrap_malloc(size_t size);
void *__real_calloc(size_t count, size_t size), *__wrap_calloc(size_t count, size_t size);
void *__real_realloc(void *old, size_t size), *__wrap_realloc(void *old, size_t size);
void __real_free(void *old), __wrap_free(void *old);

static bool refuse(void)
{
    heap.calls++;
    return heap.probe && heap.fail_in && !--heap.fail_in;
}

static void *account(void *memory, int sign)
{
    if (heap.probe && !heap.probe->in_store)
        heap.held += sign * (int64_t)malloc_usable_size(memory);
    if (heap.held - heap.listed > heap.peak)
        heap.peak = heap.held - heap.listed;
    return memory;
}

void *__wrap_malloc(size_t size)
{
    return refuse() ? NULL : account(__real_malloc(size), 1);
}

void *__wrap_calloc(size_t count, size_t size)
{
    return refuse() ? NULL : account(__real_calloc(count, size), 1);
}

void *__wrap_realloc(void *old, size_t size)
{
    if (refuse())
        return NULL;

    int64_t before = (int64_t)malloc_usable_size(old);
    void *memory = __real_realloc(old, size);
    int64_t growth = (int64_t)malloc_usable_size(memory) - before;
    heap.held += growth;
    heap.listed += growth;
    return memory;
}

void __wrap_free(void *old)
{
    __real_free(account(old, -1));
}

static int apply_measured(struct model *model)
{
    model->probe.counts = (struct probe_counts){0};
    heap.held = heap.listed = heap.peak = 0;
    heap.probe = &model->probe;
    int error = model_apply(model);
    heap.probe = NULL;
    assert_int_equal(heap.held, 0);
    return error;
}

static size_t first_in_priority_order(const struct model *model)
{
    const struct item *first = NULL;

    for (const struct item *item = model->items; item < model->items + model->size; item++)
        if (item->present && (!first || item->priority < first->priority))
            first = item;
    return first - model->items;
}

struct outcome {
    struct rbst_tree tree;
    struct probe_counts counts;
    int64_t peak; /* less what the header allows for the batch and the list of refs */
};

/* The worst single update, which takes a key out of the top block, and then a scattered batch. */
static void rebuild_within(size_t budget, struct variant variant, struct outcome outcomes[2])
{
    struct model model;

    model_open(&model, (struct rbst){.alpha = 16, .rho = 64}, variant, 60000, 7);
    model_fill(&model, 1);
    model.probe.rbst.budget = budget;
    for (int i = 0; i < 2; i++) {
        if (i == 0)
            model_plan(&model, first_in_priority_order(&model), true);
        for (size_t key = 0; i == 1 && key < model.size; key += 29)
            model_plan(&model, key, true);

        size_t changes = model.batch_size;
        assert_int_equal(apply_measured(&model), 0);
        struct probe_counts counts = model.probe.counts;
        assert_in_range(heap.listed, 1,
                        2 * model.probe.rbst.ref_size * (counts.saves + counts.drops));
        outcomes[i] = (struct outcome){model.tree, counts, heap.peak - 20 * (int64_t)changes};
    }
    model_check(&model);
    model_close(&model);
}

static void every_budget_gives_the_same_blocks_within_its_memory(void **state)
{
    /* A block of 16 keys takes up to 4 KiB once parsed, and no path here has more than 16. */
    enum { PATH = 16 * 4096, SOME = 200000 };

    (void)state;
    for (size_t v = 0; v < 2; v++) {
        struct outcome least[2], some[2], most[2];

        rebuild_within(1, variants[v], least);
        rebuild_within(SOME, variants[v], some);
        rebuild_within(SIZE_MAX, variants[v], most);
        for (int i = 0; i < 2; i++) {
            assert_memory_equal(&least[i].tree, &most[i].tree, sizeof(struct rbst_tree));
            assert_int_equal(least[i].counts.saves, most[i].counts.saves);
            assert_int_equal(least[i].counts.drops, most[i].counts.drops);
            assert_true(least[i].counts.loads > most[i].counts.loads);
            assert_true(least[i].peak <= PATH);
            assert_true(some[i].peak <= SOME + PATH);
        }
        assert_true(some[1].peak > SOME / 2 && most[1].peak > 10 * SOME);
    }
}

/* Fails each call of one kind in turn, until the update needs no more of them. */
static void fail_everywhere(struct model *model, uint64_t *fail_in, int expected)
{
    uint64_t call = 1;

    for (;; call++) {
        *fail_in = call;
        int error = apply_measured(model);
        bool reached = !*fail_in;
        *fail_in = 0;

        assert_int_equal(error, reached ? expected : 0);
        model_check(model);
        if (!reached)
            break;
    }
    assert_true(call > 20);
}

static void a_failed_update_leaves_the_old_tree(void **state)
{
    (void)state;
    for (size_t i = 0; i < 8; i++) {
        struct model model;

        model_open(&model, (struct rbst){.alpha = 3, .rho = 6, .budget = i / 4}, variants[i % 2],
                   240, i);
        model_fill(&model, 2);
        for (size_t key = 0; key < model.size; key += 15)
            model_plan(&model, key, key % 4 == 0);
        if (i & 2)
            fail_everywhere(&model, &heap.fail_in, -ENOMEM);
        else
            fail_everywhere(&model, &model.probe.fail_in, -EIO);

        model.probe.fail_in = probe_blocks(&model.probe);
        assert_int_equal(rbst_clear(&model.probe.rbst, &model.tree), -EIO);
        model_check(&model);
        model_close(&model);
    }
}

static void a_failed_search_returns_its_loans(void **state)
{
    struct model model;
    int error = -ENOMEM;
    uint64_t call = 0;

    (void)state;
    model_open(&model, (struct rbst){.alpha = 2, .rho = 100}, variants[0], 400, 1);
    model_fill(&model, 1);
    heap.probe = &model.probe;
    heap.held = 0;
    while (error == -ENOMEM) {
        heap.fail_in = ++call;
        error = rbst_select(&model.probe.rbst, &model.tree, 200, expect_item, &model.items[200]);
        assert_int_equal(error, heap.fail_in ? 0 : -ENOMEM);
        assert_int_equal(model.probe.loans, 0);
        assert_int_equal(heap.held, 0);
    }
    assert_true(call > 10);

    heap.calls = heap.fail_in = 0;
    for (struct item *item = model.items; item < model.items + model.size; item++)
        assert_int_equal(
            rbst_get(&model.probe.rbst, &model.tree, item->entry.key, expect_item, item), 0);
    assert_int_equal(heap.calls, 0);
    heap.probe = NULL;
    model_close(&model);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_budget_gives_the_same_blocks_within_its_memory),
        cmocka_unit_test(a_failed_update_leaves_the_old_tree),
        cmocka_unit_test(a_failed_search_returns_its_loans),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
