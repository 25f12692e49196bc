/* The sweep, on graphs of indexes and chunks whose true counts are known. */
#include "fs/format/record.h"
#include "fs/sweep/sweep.h"
#include "tests/support/support.h"
#include "tests/support/unit.h"

#include <errno.h>

enum { NODES_MAX = 4096, SLOTS = 4, AMPLE = 16 << 20 };

/* A node refers only to nodes before it. One that refers to none is a chunk. */
struct node {
    unsigned children[SLOTS];
    unsigned fanout;
    uint8_t bytes[SLOTS * SLOT_SIZE];
    struct ref ref;
    uint64_t count; /* to be stored; 0 leaves the object out */
};

struct graph {
    struct medium medium;
    unsigned size;
    unsigned root;
    struct node nodes[NODES_MAX];
};

static void graph_free(struct graph *graph)
{
    medium_free(&graph->medium);
    free(graph);
}
DEFINE_CLEANUP(struct graph, graph_free)
#define AUTO_GRAPH CLEANUP(graph_free_at)

static struct graph *graph_new(uint64_t groups)
{
    struct graph *graph = calloc(1, sizeof *graph);
    assert_non_null(graph);
    graph->medium = medium_new(geometry_tiny(groups));
    return graph;
}

static unsigned add_node(struct graph *graph, const unsigned *children, unsigned fanout)
{
    assert_true(graph->size < NODES_MAX);
    struct node *node = &graph->nodes[graph->size];
    node->fanout = fanout;
    store_uint(node->bytes, graph->size, 8);
    for (size_t i = 0; i < fanout; i++) {
        node->children[i] = children[i];
        const struct ref *child = &graph->nodes[children[i]].ref;
        ref_encode(child, node->bytes + i * SLOT_SIZE);
        store_uint(node->bytes + i * SLOT_SIZE + REF_SIZE, 1, 8);
    }
    AUTO_FREE uint8_t *cipher = pages_alloc(1);
    node->ref = object_seal(graph->medium.keys, fanout ? OBJECT_INDEX : OBJECT_DATA, node->bytes,
                            fanout ? fanout * SLOT_SIZE : 8, cipher);
    for (unsigned i = 0; i < graph->size; i++) {
        if (ref_equal(&graph->nodes[i].ref, &node->ref))
            return i;
    }
    return graph->size++;
}

/* A full tree with chunks of its own. */
static unsigned add_tree(struct graph *graph, unsigned height)
{
    unsigned children[SLOTS];
    for (unsigned i = 0; height && i < SLOTS; i++)
        children[i] = add_tree(graph, height - 1);
    return add_node(graph, children, height ? SLOTS : 0);
}

/* Two indexes at each height, each of which uses both of those below. */
static unsigned add_ladder(struct graph *graph, unsigned height)
{
    unsigned left = add_node(graph, NULL, 0);
    unsigned right = add_node(graph, NULL, 0);
    while (height--) {
        unsigned above = add_node(graph, (unsigned[]){left, right}, 2);
        right = add_node(graph, (unsigned[]){right, left}, 2);
        left = above;
    }
    return left;
}

/* Adds what a walk from `top` meets to the counts. */
static void count_from(struct graph *graph, unsigned top)
{
    static uint64_t met[NODES_MAX];
    memset(met, 0, sizeof met);
    met[top] = 1;
    for (unsigned i = top + 1; i-- > 0;) {
        struct node *node = &graph->nodes[i];
        node->count += met[i];
        for (unsigned slot = 0; slot < node->fanout; slot++)
            met[node->children[slot]] += met[i];
    }
}

static struct store *open_store(const struct medium *medium)
{
    struct store *store;
    assert_ok(store_open(medium, &(struct store_options){0}, &store, NULL));
    return store;
}

static void write_graph(const struct graph *graph, const struct medium *medium, bool loose)
{
    assert_ok(store_format(medium, NULL));
    CLEANUP(store_close_at) struct store *store = open_store(medium);
    for (const struct node *node = graph->nodes; node < graph->nodes + graph->size; node++) {
        struct ref ref;
        if (!node->count)
            continue;
        assert_ok(store_put(store, node->ref.kind, node->bytes, node->ref.length, &ref));
        assert_ok(store_adjust(store, &ref, (int64_t)node->count - 1));
    }
    assert_ok(store_freeze(store, &graph->nodes[graph->root].ref, loose));
    assert_ok(store_commit(store));
    assert_ok(store_rest(store));
}

/* The image that holds what the root reaches, and never held more. Replaces the graph's counts. */
static struct medium exact_image(struct graph *graph)
{
    for (unsigned i = 0; i < graph->size; i++)
        graph->nodes[i].count = 0;
    count_from(graph, graph->root);
    struct medium exact = medium_new(graph->medium.geometry);
    write_graph(graph, &exact, false);
    return exact;
}

static int sweep(const struct medium *medium, size_t memory)
{
    CLEANUP(store_close_at) struct store *store = NULL;
    TRY(store_open(medium, &(struct store_options){0}, &store, NULL));
    TRY(sweep_store(store, &medium->geometry, memory));
    return store_rest(store);
}

/* Sweeps a copy of the stored graph, and returns how many pages that read. */
static uint64_t pages_to_sweep(const struct graph *graph, const struct medium *exact, size_t memory)
{
    CLEANUP(medium_free) struct medium copy = medium_copy(&graph->medium);
    assert_ok(sweep(&copy, memory));
    assert_int_equal(medium_difference(&copy, exact), -1);
    return medium_memory(&copy)->pages_read;
}

/* With memory for a few dozen refcounts, it may read `passes` more times than with ample memory. */
static void assert_extra_passes(struct graph *graph, uint64_t passes)
{
    uint64_t indexes = 0;
    for (unsigned i = 0; i < graph->size; i++)
        indexes += graph->nodes[i].fanout > 0;
    write_graph(graph, &graph->medium, true);
    CLEANUP(medium_free) struct medium exact = exact_image(graph);
    uint64_t ample = pages_to_sweep(graph, &exact, AMPLE);
    assert_in_range(pages_to_sweep(graph, &exact, 16384), 1, ample + passes * indexes);
}

static void little_memory_takes_one_more_pass(void **state)
{
    (void)state;
    AUTO_GRAPH struct graph *graph = graph_new(256);
    graph->root = add_tree(graph, 5);
    count_from(graph, graph->root);
    count_from(graph, add_tree(graph, 1));
    assert_extra_passes(graph, 1);
}

static void a_surplus_may_be_larger_than_memory(void **state)
{
    (void)state;
    AUTO_GRAPH struct graph *graph = graph_new(512);
    graph->root = add_tree(graph, 5);
    count_from(graph, graph->root);
    count_from(graph, add_tree(graph, 5));
    assert_extra_passes(graph, 2);
}

/* A commit that was cut short has added a second root, which counts for nothing below it yet. */
static void a_second_root_leaves_the_contents_alone(void **state)
{
    (void)state;
    AUTO_GRAPH struct graph *graph = graph_new(256);
    unsigned tree = add_tree(graph, 5);
    graph->root = add_node(graph, &tree, 1);
    count_from(graph, graph->root);
    graph->nodes[add_node(graph, (unsigned[]){tree, tree}, 2)].count = 1;
    assert_extra_passes(graph, 1);
}

static void shared_subtrees_are_not_walked_for_each_use(void **state)
{
    (void)state;
    AUTO_GRAPH struct graph *graph = graph_new(32);
    graph->root = add_ladder(graph, 14);
    count_from(graph, graph->root);
    count_from(graph, add_ladder(graph, 14));
    count_from(graph, add_node(graph, &graph->root, 1));
    graph->nodes[add_node(graph, (unsigned[]){add_tree(graph, 1)}, 1)].count = 1; /* no child */
    write_graph(graph, &graph->medium, true);
    CLEANUP(medium_free) struct medium exact = exact_image(graph);
    uint64_t pages = graph->medium.geometry.pages;
    assert_in_range(pages_to_sweep(graph, &exact, AMPLE), 1, pages);
    assert_in_range(pages_to_sweep(graph, &exact, 16384), 1, pages);
}

/* What the root reaches is stored, too often or, if `too_low`, perhaps not often enough. Anything
 * else may be stored or missing. */
static struct graph *random_graph(struct rng *rng, bool too_low)
{
    struct graph *graph = graph_new(24);
    unsigned size = 20 + rng_below(rng, 100);
    while (graph->size < size) {
        unsigned children[SLOTS];
        unsigned fanout = graph->size && rng_below(rng, 2) ? 1 + rng_below(rng, SLOTS) : 0;
        for (unsigned i = 0; i < fanout; i++)
            children[i] = graph->size - 1 - rng_below(rng, min_u64(graph->size, 16));
        unsigned added = add_node(graph, children, fanout);
        if (!graph->root || (fanout && rng_below(rng, 4) == 0))
            graph->root = added;
    }
    count_from(graph, graph->root);
    for (uint64_t tops = rng_below(rng, 3); tops; tops--)
        count_from(graph, rng_below(rng, size));
    for (uint64_t changes = rng_below(rng, 2) * rng_below(rng, size); changes; changes--) {
        struct node *node = &graph->nodes[rng_below(rng, size)];
        node->count = too_low && rng_below(rng, 2) ? 1 : node->count + 1;
    }
    write_graph(graph, &graph->medium, true);
    return graph;
}

static void any_counts_end_exact_in_any_memory(void **state)
{
    (void)state;
    for (unsigned seed = 0; seed < test_scaled(40); seed++) {
        AUTO_GRAPH struct graph *graph = random_graph(&(struct rng){seed}, seed % 2);
        CLEANUP(medium_free) struct medium exact = exact_image(graph);
        pages_to_sweep(graph, &exact, AMPLE);
        pages_to_sweep(graph, &exact, 1024 << seed % 5);
    }
}

static void an_interrupted_sweep_can_be_run_again(void **state)
{
    (void)state;
    for (unsigned seed = 0; seed < test_scaled(4); seed++) {
        struct rng rng = {seed};
        AUTO_GRAPH struct graph *graph = random_graph(&rng, seed % 2);
        CLEANUP(medium_free) struct medium exact = exact_image(graph);
        int error = -EIO;
        for (uint64_t call = 1; error; call += 1 + rng_below(&rng, 8 + call / 8)) {
            CLEANUP(medium_free) struct medium copy = medium_copy(&graph->medium);
            medium_memory(&copy)->failing_call = call;
            error = sweep(&copy, 4096);
            assert_true(error == 0 || error == -EIO);
            medium_memory(&copy)->failing_call = 0;
            assert_ok(sweep(&copy, AMPLE));
            assert_int_equal(medium_difference(&copy, &exact), -1);
        }
    }
}

static void damage(const struct graph *graph, unsigned index)
{
    const struct node *node = &graph->nodes[index];
    AUTO_FREE uint8_t *cipher = pages_alloc(1);
    object_seal(graph->medium.keys, node->ref.kind, node->bytes, node->ref.length, cipher);
    for (uint64_t page = 0; page < graph->medium.geometry.pages; page++) {
        uint8_t *stored = memory_page(medium_memory(&graph->medium), page);
        stored[0] ^= memcmp(stored, cipher, PAGE_BYTES) == 0;
    }
}

static void damage_stops_it_only_below_the_root(void **state)
{
    (void)state;
    for (unsigned round = 0; round < 8; round++) {
        bool reached = round & 1;
        bool missing = round & 2;
        size_t memory = round & 4 ? AMPLE : 1024;
        AUTO_GRAPH struct graph *graph = graph_new(24);
        graph->root = add_tree(graph, 3);
        unsigned surplus = add_tree(graph, 3);
        count_from(graph, graph->root);
        count_from(graph, surplus);
        unsigned victim = graph->nodes[reached ? graph->root : surplus].children[1];
        graph->nodes[victim].count = !missing;
        write_graph(graph, &graph->medium, true);
        damage(graph, victim);
        CLEANUP(medium_free)
        struct medium expected = reached ? medium_copy(&graph->medium) : exact_image(graph);
        assert_int_equal(sweep(&graph->medium, memory), reached ? -ERR_DAMAGED : 0);
        assert_int_equal(medium_difference(&graph->medium, &expected), -1);
    }
}

static void it_makes_up_for_a_change_that_was_skipped_before(void **state)
{
    (void)state;
    AUTO_GRAPH struct graph *graph = graph_new(16);
    graph->root = add_tree(graph, 1);
    count_from(graph, graph->root);
    unsigned surplus = add_node(graph, NULL, 0);
    count_from(graph, surplus);
    write_graph(graph, &graph->medium, true);
    CLEANUP(medium_free) struct medium exact = exact_image(graph);

    CLEANUP(store_close_at) struct store *store = open_store(&graph->medium);
    assert_ok(store_adjust(store, &graph->nodes[surplus].ref, -2));
    assert_ok(store_freeze(store, &graph->nodes[graph->root].ref, true));
    assert_ok(store_commit(store));
    assert_ok(sweep_store(store, &graph->medium.geometry, AMPLE));
    assert_ok(store_rest(store));
    assert_int_equal(medium_difference(&graph->medium, &exact), -1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(little_memory_takes_one_more_pass),
        cmocka_unit_test(a_surplus_may_be_larger_than_memory),
        cmocka_unit_test(a_second_root_leaves_the_contents_alone),
        cmocka_unit_test(shared_subtrees_are_not_walked_for_each_use),
        cmocka_unit_test(any_counts_end_exact_in_any_memory),
        cmocka_unit_test(an_interrupted_sweep_can_be_run_again),
        cmocka_unit_test(damage_stops_it_only_below_the_root),
        cmocka_unit_test(it_makes_up_for_a_change_that_was_skipped_before),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
