/* Two writers on one device, with no lock between them. */
#include "fs/image/lease.h"
#include "tests/support/model.h"
#include "tests/support/unit.h"

#include <errno.h>

enum { GROUPS = 6, CHANGES = 4, TARGET_PAGES = 40, ROUNDS = 3 };

/* One writer, with its own way to the shared device. */
struct party {
    struct device device;
    struct device *shared;
    struct medium medium;
    struct device_stack stack;
    struct store *store;
    struct model *model;
    struct model *committed; /* as of its last commit that succeeded */
    int result;

    struct rng rng;
    unsigned jitter; /* the longest pause before a call, in microseconds */
    unsigned writes;
    unsigned pause_at; /* the write or flush after which `meanwhile` runs */
    struct party *other;
    void (*meanwhile)(struct party *other);
    pthread_barrier_t *start;
};

static struct device *before_call(struct device *device)
{
    struct party *party = (struct party *)device;
    if (party->jitter && rng_below(&party->rng, 2))
        usleep(rng_below(&party->rng, party->jitter));
    return party->shared;
}

static int after_write(struct device *device, int result)
{
    struct party *party = (struct party *)device;
    if (++party->writes == party->pause_at)
        party->meanwhile(party->other);
    return result;
}

static int party_read(struct device *device, const struct extent *extents, size_t count)
{
    struct device *shared = before_call(device);
    return shared->read(shared, extents, count);
}

static int party_write(struct device *device, const struct extent *extents, size_t count)
{
    struct device *shared = before_call(device);
    return after_write(device, shared->write(shared, extents, count));
}

static int party_flush(struct device *device)
{
    return after_write(device, 0);
}

static void party_close(struct device *device)
{
    (void)device;
}

static void party_init(struct party *party, const struct medium *shared, uint64_t seed,
                       struct lease_term term)
{
    *party = (struct party){
        {party_read, party_write, party_flush, party_close, shared->device->bytes},
        shared->device,
        {&party->device, shared->keys, shared->geometry},
        .model = model_new(&shared->geometry, seed),
        .committed = model_new(&shared->geometry, seed),
        .rng = {seed},
    };
    assert_ok(lease_attach(&party->medium, &party->stack, (struct lease_terms){term, term}));
}

static void party_open(struct party *party)
{
    party->result = store_open(&party->medium, &(struct store_options){0}, &party->store, NULL);
}

static int commit_rounds(struct party *party, unsigned rounds)
{
    for (unsigned round = 0; round < rounds; round++) {
        TRY(model_churn(party->model, party->store, CHANGES, TARGET_PAGES));
        TRY(model_put(party->model, party->store, 100));
        TRY(model_commit(party->model, party->store));
        *party->committed = *party->model;
    }
    return store_rest(party->store);
}

static void party_free(struct party *party)
{
    store_close(party->store);
    party->medium.device->close(party->medium.device);
    free(party->model);
    free(party->committed);
}

static void *race(void *context)
{
    struct party *party = context;
    pthread_barrier_wait(party->start);
    party->result = commit_rounds(party, 1);
    return NULL;
}

static void test_of_two_that_start_together_at_most_one_writes(void **state)
{
    (void)state;
    unsigned wins[2] = {0};
    for (uint64_t seed = 0; seed < test_scaled(30); seed++) {
        struct medium shared = medium_formatted(geometry_tiny(GROUPS));
        pthread_barrier_t start;
        pthread_barrier_init(&start, NULL, 2);
        struct party parties[2];
        pthread_t threads[2];
        for (unsigned i = 0; i < 2; i++) {
            party_init(&parties[i], &shared, 2 * seed + i,
                       (struct lease_term){5 * MILLISECOND, 50 * MILLISECOND});
            party_open(&parties[i]);
            parties[i].jitter = 300;
            parties[i].start = &start;
        }
        for (unsigned i = 0; i < 2; i++)
            assert_ok(pthread_create(&threads[i], NULL, race, &parties[i]));
        for (unsigned i = 0; i < 2; i++)
            pthread_join(threads[i], NULL);

        unsigned winner = parties[1].committed->count > 0;
        assert_int_equal(parties[!winner].committed->count, 0);
        assert_int_equal(parties[!winner].result, -ERR_OTHER_WRITER);
        wins[winner] += parties[winner].result == 0;
        if (parties[winner].result < 0)
            store_close(store_opened(&shared, false));
        model_assert_image(parties[winner].committed, &shared, &(struct model_events){0});
        party_free(&parties[0]);
        party_free(&parties[1]);
        pthread_barrier_destroy(&start);
        medium_free(&shared);
    }
    print_message("wins: %u and %u\n", wins[0], wins[1]);
    assert_true(wins[0] > 0 && wins[1] > 0);
}

/* Opens the image, which recovers the first writer's journal, and adds an object of its own. */
static void take_over(struct party *second)
{
    const struct party *first = second->other;
    party_open(second);
    assert_ok(second->result);
    struct store_state found;
    store_state(second->store, &found);
    /* The first writer's commit is there once its record is, and always once it has returned. */
    uint64_t pages = found.pages;
    *second->model = *(pages == first->model->pages ? first->model : first->committed);
    assert_int_equal(pages, second->model->pages);
    second->model->rng.state++;
    assert_ok(model_put(second->model, second->store, 9000));
    assert_ok(model_commit(second->model, second->store));
    assert_ok(store_rest(second->store));
}

static void test_a_writer_that_stalls_is_shut_out(void **state)
{
    (void)state;
    const struct lease_term term = {1, MILLISECOND};
    unsigned shut_out = 0;
    for (unsigned at = 1;; at++) {
        struct medium shared = medium_formatted(geometry_tiny(GROUPS));
        struct party first;
        struct party second;
        party_init(&first, &shared, 1, term);
        party_init(&second, &shared, 2, term);
        first.pause_at = at;
        first.meanwhile = take_over;
        first.other = &second;
        second.other = &first;
        party_open(&first);
        int result = commit_rounds(&first, ROUNDS);
        bool stalled = second.store;
        assert_true(result == 0 || (stalled && result == -ERR_OTHER_WRITER));
        shut_out += result < 0;
        party_free(&first);
        if (stalled)
            model_assert_image(second.model, &shared, &(struct model_events){0});
        party_free(&second);
        medium_free(&shared);
        if (!stalled)
            break;
    }
    assert_true(shut_out > 2 * ROUNDS);
}

static void test_a_table_read_during_an_excursion_is_not_planned_on(void **state)
{
    (void)state;
    const struct lease_term term = {1, MILLISECOND};
    struct medium shared = medium_formatted(geometry_tiny(1));
    struct party idle;
    struct party busy;
    party_init(&idle, &shared, 1, term);
    party_init(&busy, &shared, 2, term);
    party_open(&idle);
    party_open(&busy);

    assert_ok(model_put(busy.model, busy.store, 100));
    assert_ok(model_commit(busy.model, busy.store));
    assert_ok(store_rest(busy.store));
    AUTO_FREE uint8_t *page = pages_alloc(1);
    assert_ok(store_get(idle.store, &busy.model->root, page));
    assert_ok(model_adjust(busy.model, busy.store, 0, -1));
    assert_ok(model_commit(busy.model, busy.store));
    assert_ok(store_rest(busy.store));

    assert_int_equal(commit_rounds(&idle, 1), -ERR_OTHER_WRITER);
    model_assert_image(busy.model, &shared, &(struct model_events){0});
    party_free(&idle);
    party_free(&busy);
    medium_free(&shared);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_of_two_that_start_together_at_most_one_writes),
        cmocka_unit_test(test_a_writer_that_stalls_is_shut_out),
        cmocka_unit_test(test_a_table_read_during_an_excursion_is_not_planned_on),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
