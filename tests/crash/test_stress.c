/* Many threads on one volume, with its background threads running. Made for ThreadSanitizer. */
#include "fs/util/cleanup.h"
#include "tests/crash/rebuild.h"
#include "tests/crash/workload.h"
#include "tests/support/unit.h"

#include <errno.h>
#include <stdio.h>

enum { MEDDLERS = 3, STREAMERS = 2, STREAM_BYTES = 300000, STREAM_STEP = 20000 };

struct worker {
    pthread_t thread;
    unsigned number;
    int64_t failure;
    struct workload workload;
};

/* Meddlers change the same few names, and so lose races; but they never see damage. */
static void *meddle(void *context)
{
    struct worker *worker = context;
    for (unsigned i = 0; i < 1500; i++) {
        struct step_outcome step = workload_step(&worker->workload);
        if (step.result == -ERR_DAMAGED || step.result == -EIO || step.result == -EROFS ||
            (step.kind != STEP_CHANGE && step.result != 0))
            worker->failure = step.result;
        struct statvfs usage;
        volume_statfs(worker->workload.volume, &usage);
    }
    workload_finish(&worker->workload);
    return NULL;
}

static int count_entry(void *count, const struct listed *entry)
{
    ++*(unsigned *)count;
    return entry->inode ? LIST_NEXT : -ERR_DAMAGED;
}

static int stream_once(struct workload *workload, struct inode *file)
{
    struct volume *volume = workload->volume;
    struct rng replay = workload->rng;
    for (uint64_t offset = 0; offset < STREAM_BYTES; offset += STREAM_STEP) {
        rng_fill(&workload->rng, workload->data, STREAM_STEP);
        ssize_t size = volume_write(volume, file, workload->data, STREAM_STEP, offset, false);
        if (size != STREAM_STEP)
            return size < 0 ? (int)size : -ENOSPC;
    }
    for (uint64_t offset = 0; offset < STREAM_BYTES; offset += STREAM_STEP) {
        uint8_t *got = workload->data + STREAM_STEP;
        rng_fill(&replay, workload->data, STREAM_STEP);
        if (volume_read(volume, file, got, STREAM_STEP, offset) != STREAM_STEP ||
            memcmp(got, workload->data, STREAM_STEP) != 0)
            return -ERR_DAMAGED;
    }
    unsigned entries = 0;
    TRY(volume_list(volume, volume_root(volume), NULL, count_entry, &entries));
    return entries ? 0 : -ENOENT;
}

/* Each streamer has a file of its own, and must read back what it wrote. */
static void *stream(void *context)
{
    struct worker *worker = context;
    struct volume *volume = worker->workload.volume;
    char name[16];
    (void)snprintf(name, sizeof name, "stream%u", worker->number);
    struct inode *file;
    worker->failure = volume_create(volume, volume_root(volume), name,
                                    &(struct new_file){.mode = S_IFREG | 0600}, &file);
    for (unsigned i = 0; i < 40 && !worker->failure; i++)
        worker->failure = stream_once(&worker->workload, file);
    return NULL;
}

static void show_failure(void *context, const char *cause)
{
    (void)context;
    (void)fprintf(stderr, "%s\n", cause);
}

static void stress(size_t memory, uint64_t seed)
{
    struct geometry geometry = geometry_tiny(300);
    geometry.journal_pages = 256;
    CLEANUP(medium_free) struct medium medium = medium_with_volume(geometry);
    CLEANUP(medium_free) struct medium scratch = medium_new(medium.geometry);
    struct volume *volume;
    struct volume_options options = {
        .background = true, .memory = memory, .on_failure = show_failure};
    assert_ok(volume_open(&medium, &options, &volume, NULL));

    AUTO_FREE struct worker *workers = calloc(MEDDLERS + STREAMERS, sizeof *workers);
    for (unsigned i = 0; i < MEDDLERS + STREAMERS; i++) {
        workers[i].number = i;
        workers[i].workload = (struct workload){volume, {seed << 8 | i}, 8, 40000, 40, true};
        assert_ok(
            pthread_create(&workers[i].thread, NULL, i < MEDDLERS ? meddle : stream, &workers[i]));
    }
    for (unsigned i = 0; i < MEDDLERS + STREAMERS; i++)
        assert_ok(pthread_join(workers[i].thread, NULL));
    for (unsigned i = 0; i < MEDDLERS + STREAMERS; i++)
        assert_ok(workers[i].failure);

    struct digest expected = rebuild_digest(volume, &scratch);
    assert_ok(volume_close(volume));
    struct digest digest = medium_digest(&medium);
    assert_true(digest_equal(&digest, &expected));
}

static void test_with_little_memory(void **state)
{
    (void)state;
    for (uint64_t seed = 0; seed < test_scaled(1); seed++)
        stress(512 << 10, 2 * seed);
}

static void test_with_ample_memory(void **state)
{
    (void)state;
    for (uint64_t seed = 0; seed < test_scaled(1); seed++)
        stress(0, 2 * seed + 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_with_little_memory),
        cmocka_unit_test(test_with_ample_memory),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
