/*
 * Replicates between seeded images, at rest and crashed, and cuts the power after every write to
 * the target, and again while an update is being completed. Each state must be the old image, or
 * the new one, or become the new one from the update alone.
 */
#include "fs/replica/replicate.h"
#include "fs/replica/serve.h"
#include "tests/crash/power.h"
#include "tests/crash/rebuild.h"
#include "tests/crash/workload.h"
#include "tests/support/unit.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/socket.h>

enum { SECTOR_BYTES = 512, GROUPS = 40, DEPTH_MAX = 2, STEPS = 60 };

/* An update needs two: its own, and its directory's. */
static unsigned host_syncs;

/* NOLINTNEXTLINE(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
int __wrap_fsync(int fd);
int __wrap_fsync(int fd)
{
    (void)fd;
    host_syncs++;
    return 0;
}

/* Images */

struct history {
    struct power power;
    struct rng rng;
    unsigned writes;
    uint8_t *crashed; /* the result of a cut at one of the writes, chosen at random */
};

static void maybe_crash(void *context)
{
    struct history *history = context;
    if (rng_below(&history->rng, ++history->writes) == 0)
        power_cut(&history->power, rng_below(&history->rng, CUTS), &history->rng, history->crashed);
}

static struct medium empty_image(uint64_t groups)
{
    struct medium medium = medium_with_volume(geometry_tiny(groups));
    struct header header = {.geometry = medium.geometry, .kdf = {32, 1, 4}};
    header_encode(&header, memory_page(medium_memory(&medium), 0));
    header_encode(&header, memory_page(medium_memory(&medium), medium.geometry.pages - 1));
    return medium;
}

/* Takes an image at rest through some calls. It ends at rest again, or crashed on the way. */
static void evolve(const struct medium *medium, struct rng *rng, unsigned steps, bool crashes)
{
    uint8_t *bytes = medium_memory(medium)->data;
    struct history history = {.rng = {rng_next(rng)}, .crashed = bytes};
    power_init(&history.power, medium);
    power_load(&history.power, bytes);
    history.power.after_write = maybe_crash;
    history.power.context = &history;
    AUTO_FREE struct workload *workload = calloc(1, sizeof *workload);
    *workload = (struct workload){.rng = {rng_next(rng)},
                                  .names = 6,
                                  .write_max = 30000,
                                  .sync_every = 4,
                                  .keeps_open = true};
    assert_ok(
        volume_open(&history.power.medium, &(struct volume_options){0}, &workload->volume, NULL));
    while (steps--)
        workload_step(workload);
    workload_finish(workload);
    assert_ok(volume_close(workload->volume));
    if (!crashes)
        memcpy(bytes, history.power.current, medium->device->bytes);
    power_free(&history.power);
}

/* A target whose power can be cut */

struct trial {
    struct rng rng;
    const struct medium *old;
    const struct medium *new;
    unsigned olds, news, completions;
};

struct disk {
    struct device device;
    struct trial *trial;
    unsigned depth; /* of cuts that led to it */
    uint8_t *current;
    uint8_t *durable;
};

static void check_cut(const struct disk *disk, unsigned percent_kept);

static int disk_read(struct device *device, const struct extent *extents, size_t count)
{
    const struct disk *disk = (struct disk *)device;
    for (const struct extent *at = extents; at < extents + count; at++)
        memcpy(at->data, disk->current + at->page * PAGE_BYTES, (size_t)at->pages * PAGE_BYTES);
    return 0;
}

static int disk_write(struct device *device, const struct extent *extents, size_t count)
{
    struct disk *disk = (struct disk *)device;
    assert_true(host_syncs >= 2);
    for (const struct extent *at = extents; at < extents + count; at++) {
        assert_true((at->page + at->pages) * PAGE_BYTES <= device->bytes);
        memcpy(disk->current + at->page * PAGE_BYTES, at->data, (size_t)at->pages * PAGE_BYTES);
    }
    static const unsigned percents[] = {0, 50, 50, 100};
    for (size_t i = 0; disk->depth == 0 && i < sizeof percents / sizeof *percents; i++)
        check_cut(disk, percents[i]);
    if (disk->depth > 0 && disk->depth < DEPTH_MAX && rng_below(&disk->trial->rng, 4) == 0)
        check_cut(disk, 50);
    return 0;
}

static int disk_flush(struct device *device)
{
    struct disk *disk = (struct disk *)device;
    memcpy(disk->durable, disk->current, device->bytes);
    return 0;
}

static void disk_close(struct device *device)
{
    struct disk *disk = (struct disk *)device;
    free(disk->current);
    free(disk->durable);
    free(disk);
}

static struct disk *disk_new(struct trial *trial, const uint8_t *bytes, uint64_t size)
{
    struct disk *disk = malloc(sizeof *disk);
    *disk = (struct disk){
        .device = {disk_read, disk_write, disk_flush, disk_close, size},
        .trial = trial,
        .current = memcpy(malloc(size), bytes, size),
        .durable = memcpy(malloc(size), bytes, size),
    };
    return disk;
}

static bool holds(const struct disk *disk, const struct medium *medium)
{
    size_t size = medium->device->bytes;
    return memcmp(disk->durable, medium_memory(medium)->data, size) == 0 &&
           !bytes_trim(disk->durable + size, disk->device.bytes - size);
}

static void check_cut(const struct disk *disk, unsigned percent_kept)
{
    struct trial *trial = disk->trial;
    struct disk *cut = disk_new(trial, disk->durable, disk->device.bytes);
    cut->depth = disk->depth + 1;
    for (size_t at = 0; at < disk->device.bytes; at += SECTOR_BYTES) {
        if (rng_below(&trial->rng, 100) < percent_kept)
            memcpy(cut->current + at, disk->current + at, SECTOR_BYTES);
    }
    disk_flush(&cut->device);

    struct marker marker;
    if (holds(cut, trial->old)) {
        trial->olds++;
    } else if (holds(cut, trial->new)) {
        trial->news++;
    } else {
        struct header header;
        assert_int_equal(header_decode(cut->durable, &header, NULL), -ERR_HALF_COPIED);
        assert_true(header_checksum_holds(cut->durable));
        assert_int_equal(marker_find(&cut->device, &marker), 1);
        /* Completing removes the update, so each cut has a link of its own. */
        const char *image = cut->depth == 1 ? "once" : "twice";
        assert_ok(
            link(marker.path, cut->depth == 1 ? "once" UPDATE_SUFFIX : "twice" UPDATE_SUFFIX));
        assert_ok(update_apply(&cut->device, image, &marker, NULL));
        assert_true(holds(cut, trial->new));
        trial->completions++;
    }
    disk_close(&cut->device);
}

/* A replication. The target has the main thread, where a check may fail. */

struct session {
    struct image *image;
    struct channel source_channel;
    struct peer source;
    struct peer target;
    struct replication job;
    int error;
};

static void *run_source(void *context)
{
    struct session *session = context;
    serve_source(&session->source_channel, &(struct replica_source){session->image});
    return NULL;
}

static void *run_replicate(void *context)
{
    struct session *session = context;
    struct replication *job = &session->job;
    session->error = peer_meet(job->target) || peer_meet(job->source) || replication_open(job) ||
                     replication_begin(job) || replication_transfer(job) || replication_commit(job);
    shutdown(session->source.channel.in, SHUT_RDWR);
    shutdown(session->target.channel.in, SHUT_RDWR);
    return NULL;
}

static void join(struct channel *first, struct channel *second)
{
    int ends[2];
    assert_ok(socketpair(AF_UNIX, SOCK_STREAM, 0, ends));
    assert_ok(channel_init(first, ends[0], ends[0]));
    assert_ok(channel_init(second, ends[1], ends[1]));
}

static void hang_up(struct channel *channel)
{
    close(channel->in);
    channel_free(channel);
}

/* The target is a block device if it is longer than either image, and a file if not. */
static struct disk *open_target(struct trial *trial, struct target *target)
{
    uint64_t old_bytes = trial->old->device->bytes;
    uint64_t bytes = max_u64(old_bytes, trial->new->device->bytes);
    AUTO_FREE uint8_t *contents = calloc(1, bytes);
    struct disk *disk =
        disk_new(trial, memcpy(contents, medium_memory(trial->old)->data, old_bytes), bytes);
    disk->device.fixed_size = old_bytes != trial->new->device->bytes;
    const struct target_options options = {.path = "target",
                                           .stage = disk->device.fixed_size ? "." : NULL};
    assert_ok(target_open(target, &options, NULL));
    struct device **device = &target->image->medium.device;
    (*device)->close(*device);
    *device = &disk->device;
    return disk;
}

static struct replicate_result replicate_with_cuts(struct trial *trial, bool full)
{
    struct session session = {.job = {&session.source, &session.target, full}};
    struct target target;
    struct channel channel;
    const struct disk *disk = open_target(trial, &target);
    struct disk *source =
        disk_new(trial, medium_memory(trial->new)->data, trial->new->device->bytes);
    assert_ok(image_open_device(&source->device, &session.image, NULL));
    join(&session.source.channel, &session.source_channel);
    join(&session.target.channel, &channel);

    pthread_t threads[2];
    host_syncs = 0;
    assert_ok(pthread_create(&threads[0], NULL, run_source, &session));
    assert_ok(pthread_create(&threads[1], NULL, run_replicate, &session));
    assert_ok(serve_target(&channel, &target));
    pthread_join(threads[0], NULL);
    pthread_join(threads[1], NULL);
    assert_ok(session.error);
    assert_true(holds(disk, trial->new));

    hang_up(&channel);
    hang_up(&session.source_channel);
    hang_up(&session.source.channel);
    hang_up(&session.target.channel);
    image_close(session.image);
    target_close(&target);
    return session.job.result;
}

static uint64_t pages_that_differ(const struct medium *a, const struct medium *b)
{
    uint64_t count = 0;
    for (uint64_t page = 0; page < a->geometry.pages; page++)
        count += memcmp(memory_page(medium_memory(a), page), memory_page(medium_memory(b), page),
                        PAGE_BYTES) != 0;
    return count;
}

/* A header may fill its page, and so be torn. */
static void fill_headers(const struct medium *medium, struct rng *rng)
{
    for (uint64_t page = 0; page < medium->geometry.pages; page += medium->geometry.pages - 1)
        rng_fill(rng, memory_page(medium_memory(medium), page) + SECTOR_BYTES,
                 PAGE_BYTES - SECTOR_BYTES);
}

/* The tests */

static void seeded_pairs_end_equal(void **state)
{
    (void)state;
    struct trial trial = {0};
    unsigned comparisons[COMPARE_NOTHING + 1] = {0};
    for (unsigned seed = 0; seed < test_scaled(16); seed++) {
        trial.rng = (struct rng){seed};
        struct medium old = empty_image(GROUPS);
        evolve(&old, &trial.rng, STEPS, false);
        struct medium new = medium_copy(&old);
        evolve(&old, &trial.rng, rng_below(&trial.rng, 8), seed & 1);
        evolve(&new, &trial.rng, 1 + rng_below(&trial.rng, STEPS), seed & 2);
        if (seed & 4)
            fill_headers(&old, &trial.rng);
        if (seed & 4 && seed & 8)
            fill_headers(&new, &trial.rng);
        trial.old = &old;
        trial.new = &new;
        struct replicate_result result = replicate_with_cuts(&trial, false);
        assert_int_equal(result.pages_copied, pages_that_differ(&old, &new));
        if (!(seed & 3))
            assert_int_equal(result.comparison, COMPARE_TABLES);
        comparisons[result.comparison]++;
        medium_free(&old);
        medium_free(&new);
    }
    print_message("cuts that left the old image: %u; the new: %u; one to complete: %u\n",
                  trial.olds, trial.news, trial.completions);
    assert_true(comparisons[COMPARE_PAGES] && trial.olds && trial.news && trial.completions);
}

static void a_device_takes_another_size(void **state)
{
    (void)state;
    struct trial trial = {0};
    struct medium images[] = {empty_image(GROUPS), empty_image(GROUPS / 2)};
    for (unsigned i = 0; i < 2; i++)
        evolve(&images[i], &trial.rng, STEPS, false);
    for (unsigned i = 0; i < 2; i++) {
        trial.old = &images[i];
        trial.new = &images[!i];
        assert_int_equal(replicate_with_cuts(&trial, false).comparison, COMPARE_NOTHING);
    }
    medium_free(&images[0]);
    medium_free(&images[1]);
}

static void no_extent_list_reaches_past_its_bounds(void **state)
{
    (void)state;
    enum { FIRST = 1, END = 9 };
    struct rng rng = {0};
    AUTO_FREE uint8_t *data = message_alloc();
    AUTO_FREE struct extent_list *list = calloc(1, sizeof *list);
    unsigned accepted = 0;
    for (unsigned round = 0; round < test_scaled(20000); round++) {
        extent_list_clear(list);
        for (uint64_t page = 0; page <= END; page++) {
            if (rng_below(&rng, 3) == 0)
                extent_list_add(list, page);
        }
        size_t contents = (size_t)list->pages * PAGE_BYTES;
        size_t extents = extent_list_encode(list, data + contents);
        if (round % 2)
            data[contents + rng_below(&rng, extents)] ^= 1U << rng_below(&rng, 8);
        if (extent_list_decode(list, data, contents + extents, true, FIRST, END) < 0)
            continue;
        accepted++;
        uint64_t next = FIRST;
        for (const struct extent *at = list->extents; at < list->extents + list->count; at++) {
            assert_in_range(at->page, next, END - 1);
            assert_in_range(next = at->page + at->pages, at->page + 1, END);
            assert_true(at->data + (size_t)at->pages * PAGE_BYTES <= data + contents);
        }
    }
    assert_true(accepted);
}

int main(void)
{
    char directory[] = "/tmp/rbstfs-replica-XXXXXX";
    if (!mkdtemp(directory) || chdir(directory) < 0 || close(creat("target", 0600)) < 0)
        return EXIT_FAILURE;
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(seeded_pairs_end_equal),
        cmocka_unit_test(a_device_takes_another_size),
        cmocka_unit_test(no_extent_list_reaches_past_its_bounds),
    };
    int failed = cmocka_run_group_tests(tests, NULL, NULL);
    /* No update may be left either. */
    return unlink("target") < 0 || rmdir(directory) < 0 || failed;
}
