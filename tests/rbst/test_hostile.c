/* Malformed blocks, and trees made to trap a search, end in -EBADMSG. */
#include "tests/rbst/model.h"

#define BYTES(literal)                                                                             \
    {                                                                                              \
        (const uint8_t *)(literal), sizeof(literal) - 1                                            \
    }

static int ignore(void *context, const struct rbst_entry *entry)
{
    (void)context;
    (void)entry;
    return 0;
}

static void only_the_one_encoding_parses(void **state)
{
    static const struct rbst_bytes good = BYTES("\2\2\3a\1x\2b\0\5R\0");
    static const struct rbst_bytes bad[] = {
        BYTES("\0\1\0"),                                           /* no keys */
        BYTES("\3\1\2a\0\2b\0\2c\0\0"),                            /* more than alpha */
        BYTES("\1\0\2a\0"),                                        /* no sections */
        BYTES("\2\2\2a\1x\2b\0\5R\0"),                             /* a separator too few */
        BYTES("\2\2\3a\1x\3b\0\5R\0"),                             /* a separator too many */
        BYTES("\2\2\3b\1x\2a\0\5R\0"),                             /* keys out of order */
        BYTES("\2\2\3a\1x\2a\0\5R\0"),                             /* a key twice */
        BYTES("\2\2\3a\1x\2b\0\5R\0\0"),                           /* a byte after the end */
        BYTES("\2\2\3a\1x\2b\0\205\0R\0"),                         /* a padded varint */
        BYTES("\1\1\2a\0\377\377\377\377\377\377\377\377\377\2R"), /* a weight of 65 bits */
        BYTES("\1\1\2a\377\377\377\377\377\377\377\377\377\1\0"),  /* a value that wraps around */
    };
    const struct rbst rbst = {.alpha = 2, .ref_size = 1};
    struct rbst_block block;

    (void)state;
    assert_int_equal(rbst_block_parse(&rbst, good, &block), 0);
    assert_true(block.count == 2 && block.fanout == 2 && block.separator[0] && !block.separator[1]);
    assert_true(block.sections[0].weight == 5 && block.sections[0].ref[0] == 'R');
    rbst_block_free(&block);
    for (size_t size = 0; size < good.size; size++)
        assert_int_equal(rbst_block_parse(&rbst, (struct rbst_bytes){good.data, size}, &block),
                         -EBADMSG);
    for (size_t i = 0; i < COUNT(bad); i++)
        assert_int_equal(rbst_block_parse(&rbst, bad[i], &block), -EBADMSG);
}

/* A store that makes up blocks of one key. A ref is a number n, and so is its block's key. */
struct trap {
    enum { TRAP_CYCLE, TRAP_SHARED, TRAP_DEEP, TRAP_LIST } kind;
    uint64_t loads;
};

static uint8_t *put_section(uint8_t *at, uint64_t weight, uint32_t number)
{
    for (uint64_t rest = weight; rest > 127; rest >>= 7)
        *at++ = (uint8_t)(rest | 128);
    while (weight > 127)
        weight >>= 7;
    *at++ = (uint8_t)weight;
    return weight ? mempcpy(at, &number, sizeof number) : at;
}

static int trap_load(void *context, const uint8_t *ref, struct rbst_bytes *block, void **loan)
{
    struct trap *trap = context;
    bool list = trap->kind == TRAP_LIST;
    uint8_t *start = *loan = malloc(64);
    uint32_t n;

    assert_true(++trap->loads < 1000000);
    memcpy(&n, ref, sizeof n);
    uint8_t head[] = {1, list ? 1 : 2, list ? 6 : 7, n >> 16, n >> 8, n, 0};
    uint8_t *at = mempcpy(start, head, sizeof head);
    if (trap->kind == TRAP_CYCLE)
        at = put_section(put_section(at, 2, n), 0, 0);
    else if (trap->kind == TRAP_SHARED)
        at = put_section(put_section(at, (1ull << (n - 1)) - 1, n - 1), (1ull << (n - 1)) - 1,
                         n - 1);
    else
        at = put_section(at, n - 1, n - 1);
    if (trap->kind == TRAP_DEEP)
        at = put_section(at, 0, 0);
    *block = (struct rbst_bytes){start, at - start};
    return 0;
}

static void trap_unload(void *context, void *loan)
{
    (void)context;
    free(loan);
}

static int trap_save(void *context, struct rbst_bytes block, struct rbst_bytes least, uint8_t *ref)
{
    (void)context;
    (void)block;
    (void)least;
    *ref = 0;
    return -EROFS;
}

static void trap_drop(void *context, const uint8_t *ref)
{
    (void)context;
    (void)ref;
}

static uint64_t trap_priority(void *context, struct rbst_bytes key)
{
    (void)context;
    return key.size ? ~(uint64_t)(key.data[0] << 16 | key.data[1] << 8 | key.data[2]) : UINT64_MAX;
}

static const struct rbst_store trap_store = {trap_load, trap_unload, trap_save, trap_drop,
                                             trap_priority};

static struct rbst_tree trap_tree(uint64_t weight, uint32_t number)
{
    struct rbst_tree tree = {.weight = weight};

    memcpy(tree.ref, &number, sizeof number);
    return tree;
}

static void endless_trees_are_refused(void **state)
{
    struct trap trap;
    struct rbst rbst = {.alpha = 1, .ref_size = 4, .store = &trap_store, .context = &trap};
    const struct rbst_change change = {.entry.key = BYTES("")};

    (void)state;
    for (int kind = TRAP_CYCLE; kind <= TRAP_DEEP; kind++) {
        struct rbst_tree tree =
            kind == TRAP_SHARED ? trap_tree((1ull << 60) - 1, 60) : trap_tree(1 << 20, 1 << 20);

        trap = (struct trap){kind};
        rbst.flags = kind == TRAP_CYCLE ? RBST_WEIGHTLESS : 0;
        assert_int_equal(rbst_range(&rbst, &tree, NULL, NULL, ignore, NULL), -EBADMSG);
        assert_int_equal(rbst_clear(&rbst, &tree), -EBADMSG);
        if (kind != TRAP_SHARED) {
            assert_int_equal(rbst_get(&rbst, &tree, change.entry.key, ignore, NULL), -EBADMSG);
            assert_int_equal(rbst_update(&rbst, &tree, &change, 1), -EBADMSG);
        }
        assert_true(trap.loads <= 4 * (RBST_DEPTH_MAX + 1));
    }
}

/* This list is valid, and far longer than a recursion could follow. */
static void a_long_list_takes_no_stack(void **state)
{
    enum { LENGTH = 100000 };
    struct trap trap = {TRAP_LIST};
    const struct rbst rbst = {1, 2 * LENGTH, 4, SIZE_MAX, &trap_store, &trap};
    const struct rbst_change change = {.entry.key = BYTES("")};
    struct rbst_tree tree = trap_tree(LENGTH, LENGTH);

    (void)state;
    assert_int_equal(rbst_get(&rbst, &tree, change.entry.key, ignore, NULL), -ENOENT);
    assert_int_equal(rbst_range(&rbst, &tree, NULL, NULL, ignore, NULL), 0);
    assert_int_equal(rbst_update(&rbst, &tree, &change, 1), -EROFS);
    assert_int_equal(trap.loads, 3 * LENGTH);
}

/* Swaps one block for a copy with a byte changed. */
struct damage {
    uint64_t choice, countdown;
    const uint8_t *original;
    uint8_t *copy;
};

static void damage_block(void *observer, enum probe_event event, struct rbst_bytes *block)
{
    struct damage *damage = observer;

    if (event != PROBE_LOAD)
        return;
    if (!damage->copy && !damage->countdown--) {
        damage->original = block->data;
        damage->copy = memcpy(malloc(block->size), block->data, block->size);
        damage->copy[(damage->choice >> 8) % block->size] ^= 1 << damage->choice % 8;
    }
    if (block->data == damage->original)
        block->data = damage->copy;
}

static bool refused(int result)
{
    assert_true(!result || result == -ENOENT || result == -EBADMSG);
    return result == -EBADMSG;
}

static void damaged_blocks_do_no_harm(void **state)
{
    unsigned refusals = 0;

    (void)state;
    for (uint64_t seed = 0; seed < 2000; seed++) {
        struct model model;
        const struct rbst *rbst = &model.probe.rbst;
        uint64_t count;

        model_open(&model, (struct rbst){1 + seed % 3, seed % 7, .budget = seed / 2 % 2},
                   variants[seed % 2], 80, seed);
        model_fill(&model, 2);
        struct damage damage = {random_next(&model.random), model_random(&model, 12)};
        model.probe.observe = damage_block;
        model.probe.observer = &damage;

        refusals += refused(rbst_range(rbst, &model.tree, NULL, NULL, ignore, NULL));
        for (size_t i = seed % 5; i < model.size; i += 5) {
            refused(rbst_get(rbst, &model.tree, model.items[i].entry.key, ignore, NULL));
            refused(rbst_predecessor(rbst, &model.tree, model.items[i].entry.key, ignore, NULL));
            refused(rbst_rank(rbst, &model.tree, model.items[i].entry.key, &count));
            refused(rbst_select(rbst, &model.tree, i, ignore, NULL));
        }
        model_plan_random(&model, 10, 50);
        if (refused(model_apply(&model)))
            model_check(&model);
        free(damage.copy);
        model_close(&model);
    }
    assert_true(refusals > 500);
}

/* Under other priorities than it was built with, a tree's blocks are well formed but out of order.
 */
static void the_wrong_priorities_lose_no_key(void **state)
{
    unsigned refusals = 0;

    (void)state;
    for (uint64_t seed = 0; seed < 2000; seed++) {
        struct model model;

        model_open(&model, (struct rbst){1 + seed % 3, seed % 7}, variants[0], 80, seed);
        model_fill(&model, 2);
        model.probe.priority_mask = UINT64_MAX >> (1 + seed % 4);
        model_plan_random(&model, 1 + seed % 10, 50);
        refusals += refused(model_apply(&model));
        for (struct item *item = model.items; item < model.items + model.size; item++)
            assert_int_equal(
                rbst_get(&model.probe.rbst, &model.tree, item->entry.key, expect_item, item),
                item->present ? 0 : -ENOENT);
        model_close(&model);
    }
    assert_true(refusals > 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_the_one_encoding_parses),
        cmocka_unit_test(endless_trees_are_refused),
        cmocka_unit_test(a_long_list_takes_no_stack),
        cmocka_unit_test(damaged_blocks_do_no_harm),
        cmocka_unit_test(the_wrong_priorities_lose_no_key),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
