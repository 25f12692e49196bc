#include "fs/census/sweep.h"

#include "fs/census/walk.h"
#include "fs/util/cleanup.h"
#include "fs/util/hash.h"

#include <errno.h>

/* Memory for one object in the census, and for its change in the store's batch. */
enum { BYTES_PER_OBJECT = 160 };

struct tally {
    struct hash_link link;
    struct ref ref;
    uint64_t count;
};

/* The true counts of the objects whose home is in a range of groups. */
struct census {
    struct store *store;
    const struct geometry *geometry;
    uint64_t first;
    uint64_t end;
    struct hash_table tallies;
};

static uint64_t tally_hash(const struct hash_link *link)
{
    return ref_hash(&CONTAINER_OF(link, struct tally, link)->ref);
}

static void tally_free(struct hash_link *link)
{
    free(CONTAINER_OF(link, struct tally, link));
}

static void census_free(struct census *census)
{
    hash_free(&census->tallies, tally_free);
}

static struct tally *census_find(const struct census *census, const struct ref *ref)
{
    for (struct hash_link *at = hash_chain(&census->tallies, ref_hash(ref)); at; at = at->next) {
        struct tally *tally = CONTAINER_OF(at, struct tally, link);
        if (ref_compare(&tally->ref, ref) == 0)
            return tally;
    }
    return NULL;
}

static int census_count(struct census *census, const struct ref *ref)
{
    uint64_t home = object_home(census->geometry, ref);
    if (home < census->first || home >= census->end)
        return 0;
    struct tally *tally = census_find(census, ref);
    if (!tally) {
        tally = calloc(1, sizeof *tally);
        if (!tally)
            return -ENOMEM;
        tally->ref = *ref;
        hash_insert(&census->tallies, &tally->link);
    }
    tally->count++;
    return 0;
}

static int census_take(struct census *census, const struct ref *root)
{
    TRY(hash_init(&census->tallies, tally_hash));
    CLEANUP(buffer_free) struct buffer stack = {0};
    write_bytes(&stack, root, sizeof *root);
    TRY(write_end(&stack));
    while (stack.size) {
        struct ref ref;
        TRY(walk_step(census->store, census->geometry, &stack, &ref));
        TRY(census_count(census, &ref));
    }
    return 0;
}

static int correct_count(void *context, const struct ref *ref, uint64_t count)
{
    const struct census *census = context;
    const struct tally *tally = census_find(census, ref);
    uint64_t reached = tally ? tally->count : 0;
    return reached == count ? 0 : store_adjust(census->store, ref, (int64_t)(reached - count));
}

int sweep_store(struct store *store, const struct geometry *geometry, size_t memory)
{
    struct store_state state;
    store_state(store, &state);
    uint64_t ranges = 1 + state.objects / (1 + memory / BYTES_PER_OBJECT);
    uint64_t step = divide_up(geometry->groups, ranges);
    for (uint64_t first = 0; first < geometry->groups; first += step) {
        uint64_t end = min_u64(first + step, geometry->groups);
        CLEANUP(census_free) struct census census = {store, geometry, first, end};
        TRY(census_take(&census, &state.root));
        TRY(store_scan(store, first, end, correct_count, &census));
        TRY(store_freeze(store, &state.root, end < geometry->groups));
        TRY(store_commit(store));
    }
    return 0;
}
