/* Fails each device call, and each allocation, of a short workload in turn. */
#include "fs/util/cleanup.h"
#include "tests/crash/rebuild.h"
#include "tests/crash/workload.h"
#include "tests/support/unit.h"

#include <errno.h>

enum { STEPS = 60 };

/* The linker sends the product's allocations here, which leaves no way to pass a context. */
static struct {
    bool counting;
    uint64_t count;
    uint64_t failing;
} heap;

static bool allocation_fails(void)
{
    if (!heap.counting || ++heap.count != heap.failing)
        return false;
    errno = ENOMEM;
    return true;
}

#define WRAP(name, parameters, arguments)                                                          \
    void *__real_##name parameters;                                                                \
    void *__wrap_##name parameters;                                                                \
    void *__wrap_##name parameters                                                                 \
    {                                                                                              \
        return allocation_fails() ? NULL : __real_##name arguments;                                \
    }

WRAP(malloc, (size_t size), (size))
WRAP(calloc, (size_t count, size_t size), (count, size))
WRAP(realloc, (void *old, size_t size), (old, size))
WRAP(aligned_alloc, (size_t alignment, size_t size), (alignment, size))
WRAP(strdup, (const char *text), (text))

struct bench {
    struct medium start; /* crashed, with a deleted file open */
    struct medium medium;
    struct medium scratch;
    struct workload workload;
    uint64_t seed;
    /* Of the run with no fault. */
    int64_t results[STEPS];
    struct digest digests[STEPS + 1]; /* before each step, and after the last */
};

static int open_volume(struct bench *bench)
{
    bench->workload = (struct workload){NULL, {bench->seed}, 5, 20000, 8, true};
    struct volume_options options = {.memory = 128 << 10};
    return volume_open(&bench->medium, &options, &bench->workload.volume, NULL);
}

static void copy_image(const struct medium *to, const struct medium *from)
{
    memcpy(medium_memory(to)->data, medium_memory(from)->data, from->device->bytes);
}

static void crash_with_a_deleted_file_open(struct bench *bench)
{
    assert_ok(open_volume(bench));
    for (int i = 0; i < 40 || !bench->workload.open_file; i++)
        workload_step(&bench->workload);
    assert_ok(volume_sync(bench->workload.volume));
    bench->start = medium_copy(&bench->medium);
    assert_ok(volume_close(bench->workload.volume));
}

static struct bench *bench_new(uint64_t seed)
{
    struct bench *bench = calloc(1, sizeof *bench);
    bench->medium = medium_with_volume(geometry_tiny(10));
    bench->scratch = medium_copy(&bench->medium);
    bench->seed = ~seed;
    crash_with_a_deleted_file_open(bench);

    bench->seed = seed;
    copy_image(&bench->medium, &bench->start);
    assert_ok(open_volume(bench));
    for (int i = 0; i <= STEPS; i++) {
        bench->digests[i] = rebuild_digest(bench->workload.volume, &bench->scratch);
        if (i < STEPS)
            bench->results[i] = workload_step(&bench->workload).result;
    }
    assert_ok(volume_close(bench->workload.volume));
    return bench;
}

static void bench_free(struct bench *bench)
{
    medium_free(&bench->start);
    medium_free(&bench->medium);
    medium_free(&bench->scratch);
    free(bench);
}

static void arm(struct bench *bench, int error, uint64_t nth)
{
    heap.counting = error == -ENOMEM;
    heap.count = 0;
    heap.failing = nth;
    medium_memory(&bench->medium)->calls = 0;
    medium_memory(&bench->medium)->failing_call = error == -EIO ? nth : 0;
}

static bool has_struck(const struct bench *bench, uint64_t nth)
{
    const struct memory_device *memory = medium_memory(&bench->medium);
    return (memory->failing_call ? memory->calls : heap.count) >= nth;
}

/* The steps that the contents may be those before, or else the contents as last seen. */
struct allowed {
    int first;
    int last;
    struct digest seen;
};

/* Runs up to the step that meets the fault. That step must succeed, or fail with no effect, or be a
 * short write or punch. */
static void run_steps(struct bench *bench, int error, uint64_t nth, struct allowed *allowed)
{
    struct step_outcome step = {0};
    while (allowed->last < STEPS && !has_struck(bench, nth)) {
        step = workload_step(&bench->workload);
        allowed->last++;
        if (step.kind != STEP_CHANGE && step.result == 0)
            allowed->first = allowed->last;
    }
    allowed->seen = bench->digests[allowed->last];
    if (allowed->last == 0 || step.result == bench->results[allowed->last - 1])
        return;

    assert_true(has_struck(bench, nth));
    allowed->seen = rebuild_digest(bench->workload.volume, &bench->scratch);
    if (step.result >= 0)
        return;
    assert_true(step.result == error || step.result == -EROFS);
    allowed->last--;
    assert_true(bench->workload.punched ||
                digest_equal(&allowed->seen, &bench->digests[allowed->last]));
}

/* Returns whether the workload got as far as the fault. */
static bool run_with_fault(struct bench *bench, int error, uint64_t nth)
{
    copy_image(&bench->medium, &bench->start);
    struct allowed allowed = {.seen = bench->digests[0]};
    arm(bench, error, nth);
    int result = open_volume(bench);
    if (result == 0) {
        run_steps(bench, error, nth, &allowed);
        result = volume_close(bench->workload.volume);
    }
    bool struck = has_struck(bench, nth);
    arm(bench, 0, 0);
    if (result != 0) {
        assert_true(struck);
        assert_int_equal(result, error);
        assert_ok(recover(&bench->medium));
    }

    struct digest digest = medium_digest(&bench->medium);
    bool found = digest_equal(&digest, &allowed.seen);
    for (int i = allowed.first; result != 0 && i <= allowed.last; i++)
        found |= digest_equal(&digest, &bench->digests[i]);
    if (!found)
        fail_msg("fault %llu left an image that is not allowed", (unsigned long long)nth);
    return struck;
}

static void fail_each(int error, const char *what)
{
    for (uint64_t seed = 1; seed <= test_scaled(1); seed++) {
        struct bench *bench = bench_new(seed);
        uint64_t nth = 1;
        while (run_with_fault(bench, error, nth))
            nth++;
        bench_free(bench);
        print_message("failed each of %llu %s\n", (unsigned long long)nth - 1, what);
        assert_true(nth > STEPS);
    }
}

static void test_an_error_at_every_device_call(void **state)
{
    (void)state;
    fail_each(-EIO, "device calls");
}

static void test_a_failure_at_every_allocation(void **state)
{
    (void)state;
    fail_each(-ENOMEM, "allocations");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_an_error_at_every_device_call),
        cmocka_unit_test(test_a_failure_at_every_allocation),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
