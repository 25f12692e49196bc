/* Measures one shape of tree at the store's callbacks, and prints the means as name=value. */
#include "tests/bench/rbst/keys.h"

#include <err.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { RANGE_KEYS = 1000 };

struct plan {
    struct rbst shape;
    size_t keys, trees;
    size_t operations; /* updates, and searches of each kind, for each tree */
};

/* A block's keys and separators, hashed, and whether an update saved it (+1) or dropped it (-1). */
struct mark {
    uint64_t hash;
    int sign;
};

struct bench {
    struct probe probe;
    struct rbst_tree tree;
    struct keys keys;
    uint64_t non_full, primary;
    struct mark *marks;
    size_t mark_count, mark_capacity;
};

struct update_costs {
    double reads, writes, drops;
    double changed; /* the paper's m + m' */
};

struct totals {
    double load, non_full, primary, hit, miss, range, lookup_ns;
    struct update_costs weighted, weightless, least_memory;
};

static void check(int error)
{
    if (error)
        errx(1, "%s", strerror(abs(error)));
}

static struct rbst_bytes bytes_of(const uint64_t *key)
{
    return (struct rbst_bytes){(const uint8_t *)key, sizeof *key};
}

static uint64_t read_varint(const uint8_t **at)
{
    uint64_t value = 0;

    for (unsigned shift = 0;; shift += 7) {
        value |= (uint64_t)(**at & 127) << shift;
        if (*(*at)++ < 128)
            return value;
    }
}

/* A block starts with its number of keys and its fan-out. */
static void observe_shape(void *observer, enum probe_event event, struct rbst_bytes *block)
{
    struct bench *bench = observer;
    const uint8_t *at = block->data;
    uint64_t count = read_varint(&at), fanout = read_varint(&at);

    bench->non_full += event == PROBE_SAVE && count < bench->probe.rbst.alpha;
    bench->primary += event == PROBE_LOAD && fanout == bench->probe.rbst.alpha + 1;
}

static void observe_change(void *observer, enum probe_event event, struct rbst_bytes *bytes)
{
    struct bench *bench = observer;
    struct rbst_block block;
    uint64_t hash = 0, key;

    if (event == PROBE_LOAD)
        return;
    check(rbst_block_parse(&bench->probe.rbst, *bytes, &block));
    for (uint32_t i = 0; i < block.count; i++) {
        memcpy(&key, block.entries[i].key.data, sizeof key);
        key ^= block.separator[i];
        hash += random_next(&key);
    }
    rbst_block_free(&block);

    if (bench->mark_count == bench->mark_capacity) {
        bench->mark_capacity = 2 * bench->mark_capacity + 64;
        bench->marks = reallocarray(bench->marks, bench->mark_capacity, sizeof *bench->marks);
        check(bench->marks ? 0 : -ENOMEM);
    }
    bench->marks[bench->mark_count++] = (struct mark){hash, event == PROBE_SAVE ? 1 : -1};
}

static int by_hash(const void *left, const void *right)
{
    const struct mark *a = left, *b = right;

    return (a->hash > b->hash) - (a->hash < b->hash);
}

/* Counts the blocks saved or dropped that have no twin among those dropped or saved. */
static size_t take_structural_change(struct bench *bench)
{
    size_t changed = bench->mark_count;

    qsort(bench->marks, bench->mark_count, sizeof *bench->marks, by_hash);
    for (size_t i = 1; i < bench->mark_count; i++)
        if (bench->marks[i - 1].hash == bench->marks[i].hash &&
            bench->marks[i - 1].sign != bench->marks[i].sign)
            changed -= 2;
    bench->mark_count = 0;
    return changed;
}

static void bench_open(struct bench *bench, const struct plan *plan, bool weightless, uint64_t seed)
{
    struct rbst_entry *entries = allocate(plan->keys, sizeof *entries);
    struct rbst shape = plan->shape;

    *bench = (struct bench){0};
    shape.flags = weightless ? RBST_WEIGHTLESS : 0;
    probe_open(&bench->probe, shape, weightless ? RBST_NAME_BY_KEY : 0, seed);
    bench->probe.observe = observe_shape;
    bench->probe.observer = bench;
    keys_create(&bench->keys, plan->keys, seed);
    for (size_t i = 0; i < plan->keys; i++)
        entries[i].key = entries[i].value = bytes_of(&bench->keys.at[i]);
    check(rbst_build(&bench->probe.rbst, &bench->tree, entries, plan->keys));
    free(entries);
}

static void bench_close(struct bench *bench)
{
    probe_close(&bench->probe);
    free(bench->keys.at);
    free(bench->marks);
}

static int count_entry(void *count, const struct rbst_entry *entry)
{
    (void)entry;
    ++*(size_t *)count;
    return 0;
}

static bool holds(const struct rbst *rbst, const struct rbst_tree *tree, const uint64_t *key)
{
    size_t count = 0;
    int error = rbst_get(rbst, tree, bytes_of(key), count_entry, &count);

    check(error == -ENOENT ? 0 : error);
    return count;
}

static void look_up(void *context, uint64_t *key)
{
    struct bench *bench = context;

    if (!holds(&bench->probe.inner, &bench->tree, key))
        errx(1, "a key is missing");
}

static double take_mean_reads(struct bench *bench, size_t operations)
{
    double mean = (double)bench->probe.counts.loads / (double)operations;

    bench->probe.counts.loads = 0;
    return mean;
}

static void read_range(struct bench *bench)
{
    struct keys *keys = &bench->keys;
    size_t first = random_next(&keys->random) % (keys->count - RANGE_KEYS + 1), count = 0;
    struct rbst_bytes from = bytes_of(&keys->at[first]),
                      to = bytes_of(&keys->at[first + RANGE_KEYS]);

    check(rbst_range(&bench->probe.rbst, &bench->tree, &from,
                     first + RANGE_KEYS < keys->count ? &to : NULL, count_entry, &count));
    if (count != RANGE_KEYS)
        errx(1, "a range has the wrong number of keys");
}

static void measure_searches(struct bench *bench, size_t searches, struct totals *totals)
{
    const struct rbst *rbst = &bench->probe.rbst;
    size_t ranges = (searches + 9) / 10, found = 0;

    totals->load += (double)bench->keys.count / rbst->alpha / (double)bench->probe.counts.saves;
    totals->non_full += (double)bench->non_full;
    for (size_t i = 0; i < searches; i++)
        found += holds(rbst, &bench->tree, &(uint64_t){keys_fresh(&bench->keys)});
    totals->miss += take_mean_reads(bench, searches);
    totals->primary += (double)bench->primary / (double)searches;
    for (size_t i = 0; i < searches; i++)
        found += !holds(rbst, &bench->tree, keys_pick(&bench->keys));
    totals->hit += take_mean_reads(bench, searches);
    if (found)
        errx(1, "a search gave the wrong answer");
    for (size_t i = 0; i < ranges; i++)
        read_range(bench);
    totals->range += take_mean_reads(bench, ranges);
    totals->lookup_ns += keys_time_lookups(&bench->keys, look_up, bench);
}

/* Deletes a random key and inserts a fresh one, by turns. */
static void measure_updates(struct bench *bench, size_t updates, struct update_costs *costs)
{
    const struct probe_counts *counts = &bench->probe.counts;
    uint64_t *key = NULL;
    size_t changed = 0;

    bench->probe.counts = (struct probe_counts){0};
    bench->probe.observe = observe_change;
    updates += updates % 2;
    for (size_t i = 0; i < updates; i++) {
        if (i % 2)
            *key = keys_fresh(&bench->keys);
        else
            key = keys_pick(&bench->keys);

        struct rbst_change change = {{bytes_of(key), bytes_of(key)}, .remove = i % 2 == 0};
        check(rbst_update(&bench->probe.rbst, &bench->tree, &change, 1));
        changed += take_structural_change(bench);
    }
    if (bench->tree.weight != bench->keys.count)
        errx(1, "the updates left the wrong number of keys");
    costs->reads += (double)counts->loads / (double)updates;
    costs->writes += (double)counts->saves / (double)updates;
    costs->drops += (double)counts->drops / (double)updates;
    costs->changed += (double)changed / (double)updates;
}

static void measure_tree(const struct plan *plan, uint64_t seed, struct totals *totals)
{
    struct bench bench;

    bench_open(&bench, plan, false, seed);
    measure_searches(&bench, plan->operations, totals);
    uint64_t random = bench.keys.random;
    measure_updates(&bench, plan->operations, &totals->weighted);
    bench_close(&bench);

    bench_open(&bench, plan, true, seed);
    bench.keys.random = random; /* the same updates */
    measure_updates(&bench, plan->operations, &totals->weightless);
    bench.probe.rbst.budget = 1;
    measure_updates(&bench, (plan->operations + 3) / 4, &totals->least_memory);
    bench_close(&bench);
}

static void print_costs(const char *name, const struct update_costs *costs, double trees)
{
    printf(" %s_reads=%.5g %s_writes=%.5g %s_drops=%.5g %s_changed=%.5g", name,
           costs->reads / trees, name, costs->writes / trees, name, costs->drops / trees, name,
           costs->changed / trees);
}

int main(int argc, char **argv)
{
    if (argc != 6)
        errx(2, "usage: measure KEYS ALPHA RHO TREES UPDATES");

    struct totals totals = {0};
    struct plan plan = {
        .keys = parse_number(argv[1], RANGE_KEYS, UINT32_MAX),
        .shape.alpha = (uint32_t)parse_number(argv[2], 1, INT32_MAX),
        .shape.rho = (uint32_t)parse_number(argv[3], 0, INT32_MAX),
        .trees = parse_number(argv[4], 1, 1000),
    };
    plan.operations = parse_number(argv[5], plan.trees, UINT32_MAX) / plan.trees;
    for (uint64_t seed = 1; seed <= plan.trees; seed++)
        measure_tree(&plan, seed, &totals);

    double trees = (double)plan.trees;
    printf("load=%.4f non_full=%.7g primary=%.4g hit=%.5g miss=%.5g range=%.5g lookup_ns=%.0f",
           totals.load / trees, totals.non_full / trees, totals.primary / trees, totals.hit / trees,
           totals.miss / trees, totals.range / trees, totals.lookup_ns / trees);
    print_costs("weighted", &totals.weighted, trees);
    print_costs("weightless", &totals.weightless, trees);
    print_costs("least_memory", &totals.least_memory, trees);
    putchar('\n');
    return 0;
}
