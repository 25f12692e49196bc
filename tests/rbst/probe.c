#include "tests/rbst/probe.h"

#include <err.h>
#include <errno.h>
#include <string.h>

static bool fails_now(struct probe *probe)
{
    return probe->fail_in && !--probe->fail_in;
}

static int load(void *context, const uint8_t *ref, struct rbst_bytes *block, void **loan)
{
    struct probe *probe = context;

    probe->counts.loads++;
    if (fails_now(probe) || (probe->lost && !memcmp(ref, probe->lost, probe->rbst.ref_size)))
        return -EIO;

    int error = probe->inner.store->load(probe->inner.context, ref, block, loan);
    probe->loans += !error;
    if (!error && probe->observe)
        probe->observe(probe->observer, PROBE_LOAD, block);
    return error;
}

static void unload(void *context, void *loan)
{
    struct probe *probe = context;

    probe->loans--;
    probe->inner.store->unload(probe->inner.context, loan);
}

/* Whether a block just saved was there before: it added none, or its name's older block equals it.
 */
static bool was_needless(struct probe *probe, struct rbst_bytes block, const uint8_t *ref,
                         uint64_t blocks_before)
{
    struct rbst_bytes oldest;
    void *loan;

    if (!probe->store.revert)
        return probe_blocks(probe) == blocks_before;
    probe->inner.store->revert(probe->inner.context, ref);
    return !probe->inner.store->load(probe->inner.context, ref, &oldest, &loan) &&
           !rbst_compare(oldest, block);
}

static int save(void *context, struct rbst_bytes block, struct rbst_bytes least, uint8_t *ref)
{
    struct probe *probe = context;
    uint64_t blocks = probe_blocks(probe);

    probe->counts.saves++;
    if (fails_now(probe))
        return -EIO;
    if (probe->observe)
        probe->observe(probe->observer, PROBE_SAVE, &block);

    probe->in_store = true;
    int error = probe->inner.store->save(probe->inner.context, block, least, ref);
    probe->in_store = false;
    if (error || !probe->watch)
        return error;
    probe->counts.needless_saves += was_needless(probe, block, ref, blocks);
    return probe->store.revert ? probe->inner.store->save(probe->inner.context, block, least, ref)
                               : 0;
}

static void drop(void *context, const uint8_t *ref)
{
    struct probe *probe = context;
    struct rbst_bytes block;
    void *loan;

    probe->counts.drops++;
    if (probe->inner.store->load(probe->inner.context, ref, &block, &loan))
        errx(1, "dropped a block that the store does not have");
    if (probe->observe)
        probe->observe(probe->observer, PROBE_DROP, &block);
    probe->in_store = true;
    probe->inner.store->drop(probe->inner.context, ref);
    probe->in_store = false;
}

static void revert(void *context, const uint8_t *ref)
{
    struct probe *probe = context;

    probe->in_store = true;
    probe->inner.store->revert(probe->inner.context, ref);
    probe->in_store = false;
}

static uint64_t priority(void *context, struct rbst_bytes key)
{
    struct probe *probe = context;

    probe->counts.priorities++;
    return probe->inner.store->priority(probe->inner.context, key) & probe->priority_mask;
}

void probe_open(struct probe *probe, struct rbst shape, unsigned store_flags, uint64_t seed)
{
    *probe = (struct probe){
        .inner = shape,
        .store = {load, unload, save, drop, priority, store_flags ? revert : NULL},
        .priority_mask = UINT64_MAX,
    };
    if (rbst_memory_open(&probe->inner, NULL, NULL, seed, store_flags))
        errx(2, "out of memory");
    probe->rbst = probe->inner;
    probe->rbst.store = &probe->store;
    probe->rbst.context = probe;
}

void probe_close(struct probe *probe)
{
    rbst_memory_close(&probe->inner);
}

uint64_t probe_blocks(const struct probe *probe)
{
    uint64_t blocks = 0, bytes;

    rbst_memory_usage(&probe->inner, &blocks, &bytes);
    return blocks;
}

uint64_t random_next(uint64_t *state)
{
    uint64_t z = *state += 0x9e3779b97f4a7c15;

    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
    z = (z ^ z >> 27) * 0x94d049bb133111eb;
    return z ^ z >> 31;
}
