#include "fs/reader/compare.h"
#include "fs/repair/repair.h"
#include "tests/support/specimen.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

enum { SECTOR_BYTES = 512, SAMPLE_NAMES = 80, SAMPLE_FILES = 74 };

/* What a repair said that it did. */
struct log {
    char paths[4096]; /* each between newlines */
    uint64_t counts[REPAIR_CHANGE_KINDS];
};

static void log_change(void *context, const struct repair_change *change)
{
    struct log *log = context;
    size_t used = strlen(log->paths);
    snprintf(log->paths + used, sizeof log->paths - used, "\n%s\n",
             change->path ? change->path : "");
    log->counts[change->kind] += change->count;
}

static int repair(struct image *image, bool drop, struct log *log)
{
    struct repair_options options = {drop ? REPAIR_DROP : REPAIR_KEEP,
                                     .change = log ? log_change : NULL, .context = log};
    CLEANUP(verification_free) struct verification verified = {0};
    int result = repair_image(image, &options, &verified, NULL);
    if (result == 0)
        assert_int_equal(findings_total(&verified.findings), 0);
    return result;
}

static struct image *sample(const char *forgery)
{
    return specimen_new(crowded_geometry(), forgery);
}

/* More of its objects are misplaced than its journal holds. */
static struct image *with_a_shut_group(void)
{
    static uint8_t passphrase[] = "g\xc3\xb3lden";
    struct memory_device *memory = memory_device_new(256);
    FILE *file = fopen(GOLDEN "/interrupted/shut-group.img", "rb");
    assert_non_null(file);
    assert_int_equal(fread(memory->data, 1, memory->device.bytes, file), memory->device.bytes);
    assert_ok(fclose(file));
    AUTO_IMAGE struct image *golden = NULL;
    assert_ok(image_open_device(&memory->device, &golden, NULL));
    assert_ok(image_unlock(golden, &(struct secret){passphrase, sizeof passphrase - 1}, NULL));
    return TAKE(golden);
}

static void assert_same(const struct image *a, const struct image *b)
{
    assert_int_equal(medium_difference(&a->medium, &b->medium), -1);
}

static struct image *zeroed(const struct image *image, uint64_t page, uint64_t pages)
{
    struct memory_device *memory = memory_device_new(image->medium.geometry.pages);
    memcpy(memory->data, specimen_page(image, 0), memory->device.bytes);
    memset(memory_page(memory, page), 0, pages * PAGE_BYTES);
    return specimen_open_like(memory, image);
}

static bool holds_object(uint8_t use)
{
    return use >= OBJECT_DATA && use <= OBJECT_ROOT;
}

static void forgeries_are_mended_or_left_alone(void **state)
{
    (void)state;
    AUTO_IMAGE struct image *sound = sample("sound");
    for (const struct forgery *forgery = forgeries; forgery->name; forgery++) {
        AUTO_IMAGE struct image *image = sample(forgery->name);
        AUTO_IMAGE struct image *before = specimen_copy(image);
        int result = repair(image, false, NULL);
        if (forgery->lossless || !forgery->problem)
            assert_int_equal(result, 0);
        else
            assert_int_equal(result, forgery->problem == PROBLEM_OVER_CAPACITY ? -ERR_DAMAGED : 1);
        assert_same(image, forgery->lossless ? sound : before);
        if (!forgery->problem)
            assert_int_equal(medium_memory(&image->medium)->pages_written,
                             image->medium.geometry.pages - 2); /* by the forge */
        if (result == 1)
            assert_ok(repair(image, true, NULL));
    }
}

/* Every path that differs was named, or lies in a directory that was. */
static int check_named(void *context, const char *path, unsigned differences)
{
    const struct log *log = context;
    char line[300];
    snprintf(line, sizeof line, "\n%s\n", path);
    if (strstr(log->paths, line) || differences == DIFFERS_LINKS)
        return 0;
    assert_int_equal(differences, DIFFERS_ONLY_FIRST);
    char *slash = strrchr(line, '/');
    memcpy(slash + (slash == line + 1), "\n", 2);
    assert_non_null(strstr(log->paths, line));
    return 0;
}

static void assert_only_named_paths_differ(const struct image *before, const struct image *after,
                                           struct log *log)
{
    struct source sources[2];
    assert_ok(source_open(&sources[0], &before->medium, false, NULL));
    assert_ok(source_open(&sources[1], &after->medium, false, NULL));
    assert_ok(compare_contents(&sources[0], &sources[1], true, check_named, log));
    source_close(&sources[0]);
    source_close(&sources[1]);
}

static void any_lost_page_is_derived_or_named(void **state)
{
    (void)state;
    AUTO_IMAGE struct image *sound = sample("sound");
    AUTO_FREE uint8_t *uses = specimen_uses(sound);
    for (uint64_t page = 0; page < sound->medium.geometry.pages; page++) {
        if ((uses[page] == USE_JOURNAL || uses[page] == USE_FILLER) && page % 8)
            continue;
        AUTO_IMAGE struct image *image = zeroed(sound, page, 1);
        AUTO_IMAGE struct image *damaged = specimen_copy(image);
        struct log foretold = {0};
        if (repair(image, false, &foretold) == 0) {
            assert_true(!holds_object(uses[page]) || uses[page] == OBJECT_LINK_NODE);
            assert_same(image, sound);
            continue;
        }
        assert_true(holds_object(uses[page]));
        assert_same(image, damaged);
        struct log log = {0};
        assert_ok(repair(image, true, &log));
        assert_string_equal(log.paths, foretold.paths);
        assert_only_named_paths_differ(sound, image, &log);
    }
}

static void compare_bad_sectors_with_zeros(const struct image *image)
{
    for (uint64_t page = 1; page < image->medium.geometry.pages - 1; page += 7) {
        AUTO_IMAGE struct image *lost = zeroed(image, page, 1);
        AUTO_IMAGE struct image *worn = specimen_copy(image);
        medium_memory(&worn->medium)->bad_page = page;
        assert_ok(repair(lost, true, NULL));
        assert_ok(repair(worn, true, NULL));
        assert_same(worn, lost);
        assert_int_equal(medium_memory(&worn->medium)->bad_page, 0);
    }
}

static void a_bad_sector_is_mended_as_a_lost_page_is(void **state)
{
    (void)state;
    AUTO_IMAGE struct image *sound = sample("sound");
    AUTO_IMAGE struct image *misplaced = with_a_shut_group();
    compare_bad_sectors_with_zeros(sound);
    compare_bad_sectors_with_zeros(misplaced);
}

static void a_lost_block_costs_only_its_own_names(void **state)
{
    (void)state;
    AUTO_IMAGE struct image *sound = sample("sound");
    AUTO_FREE uint8_t *uses = specimen_uses(sound);
    unsigned in_wide = 0;
    for (uint64_t page = 0; page < sound->medium.geometry.pages; page++) {
        if (uses[page] != OBJECT_NODE && uses[page] != OBJECT_ROOT)
            continue;
        AUTO_IMAGE struct image *image = zeroed(sound, page, 1);
        struct log log = {0};
        assert_ok(repair(image, true, &log));
        CLEANUP(verification_free) struct verification verified = specimen_verify(image, NULL);
        assert_true(verified.inventory.names >= SAMPLE_NAMES - 2 * sound->medium.geometry.alpha);
        if (strcmp(log.paths, "\n/wide\n") == 0) {
            assert_in_range(log.counts[REPAIR_DROP_ENTRIES], 1, sound->medium.geometry.alpha);
            assert_int_equal(verified.inventory.names + log.counts[REPAIR_DROP_ENTRIES],
                             SAMPLE_NAMES);
            in_wide++;
        } else {
            assert_null(strstr(log.paths, "\n/wide\n"));
        }
    }
    assert_true(in_wide > 20);
}

static void a_lost_table_hides_nothing_that_an_orphaned_node_leads_to(void **state)
{
    (void)state;
    AUTO_IMAGE struct image *sound = sample("sound");
    const struct geometry *geometry = &sound->medium.geometry;
    struct source source;
    struct root_object root;
    assert_ok(source_open(&source, &sound->medium, false, NULL));
    assert_ok(source_root(&source, &root));
    uint64_t home = object_home(geometry, (struct ref[]){ref_decode(root.directory.entries.ref)});
    source_close(&source);

    AUTO_FREE uint8_t *uses = specimen_uses(sound);
    const uint8_t *root_use = memchr(uses, OBJECT_ROOT, geometry->pages);
    unsigned whole = 0;
    for (uint64_t group = 0; group < geometry->groups; group++) {
        AUTO_IMAGE struct image *image = zeroed(sound, root_use - uses, 1);
        memset(specimen_page(image, table_page(geometry, group, 0)), 0, PAGE_BYTES);
        AUTO_IMAGE struct image *damaged = specimen_copy(image);
        assert_int_equal(repair(image, false, NULL), 1);
        assert_same(image, damaged);
        assert_ok(repair(image, true, NULL));
        CLEANUP(verification_free) struct verification verified = specimen_verify(image, NULL);
        whole += group != home && verified.inventory.files == SAMPLE_FILES;
    }
    /* The top of the link tree may be in one more group. */
    assert_true(whole >= geometry->groups - 2);
}

static void all_tables_or_both_superblocks_can_be_derived(void **state)
{
    (void)state;
    AUTO_IMAGE struct image *sound = sample("sound");
    const struct geometry *geometry = &sound->medium.geometry;
    AUTO_IMAGE struct image *image = zeroed(sound, geometry->tables_start, geometry->groups);
    assert_ok(repair(image, false, NULL));
    assert_same(image, sound);

    for (unsigned copy = 0; copy < SUPERBLOCK_COPIES; copy++)
        memset(specimen_page(image, superblock_page(geometry, copy)), 0, PAGE_BYTES);
    assert_ok(repair(image, false, NULL));
    assert_same(image, sound);
}

static void pages_of_an_older_state_are_mended(void **state)
{
    (void)state;
    AUTO_IMAGE struct image *sound = sample("sound");
    AUTO_IMAGE struct image *older = sample("sound-repeated-chunk");
    AUTO_FREE uint8_t *uses = specimen_uses(sound);
    AUTO_IMAGE struct image *image = specimen_copy(sound);
    for (uint64_t page = 0; page < sound->medium.geometry.pages; page++) {
        if (holds_object(uses[page]) ||
            memcmp(specimen_page(image, page), specimen_page(older, page), PAGE_BYTES) == 0)
            continue;
        memcpy(specimen_page(image, page), specimen_page(older, page), PAGE_BYTES);
        assert_ok(repair(image, false, NULL));
        assert_same(image, sound);
    }
}

static void heavy_damage_ends_canonical(void **state)
{
    (void)state;
    AUTO_IMAGE struct image *sound = sample("sound");
    uint64_t pages = sound->medium.geometry.pages;
    struct rng rng = {3};
    for (unsigned round = 0; round < test_scaled(12); round++) {
        AUTO_IMAGE struct image *image = specimen_copy(sound);
        for (uint64_t hits = 2 + rng_below(&rng, pages); hits; hits--)
            rng_fill(&rng, specimen_page(image, 1 + rng_below(&rng, pages - 2)), PAGE_BYTES);
        assert_ok(repair(image, true, NULL));
    }
}

static void any_authentic_nonsense_ends_canonical(void **state)
{
    (void)state;
    unsigned rounds = test_scaled(25);
    unsigned flawed = 0;
    for (unsigned round = 0; round < rounds; round++) {
        char name[32];
        snprintf(name, sizeof name, "mutant-%u", round);
        AUTO_IMAGE struct image *image = sample(name);
        flawed += specimen_verdict(image) != VERDICT_CANONICAL;
        int result = repair(image, true, NULL);
        if (result)
            fail_msg("%s: repair returned %d", name, result);
    }
    assert_true(flawed > rounds / 2);
}

/* Stands in front of a memory device, and keeps what a power cut would leave of it. */
struct cut_device {
    struct device device;
    struct memory_device *live;
    struct memory_device *durable;
    uint64_t calls_left; /* writes and flushes */
    struct rng rng;
};

static int cut_read(struct device *device, const struct extent *extents, size_t count)
{
    struct device *live = &((struct cut_device *)device)->live->device;
    return live->read(live, extents, count);
}

static int cut_write(struct device *device, const struct extent *extents, size_t count)
{
    struct cut_device *cut = (struct cut_device *)device;
    if (!cut->calls_left)
        return -EIO;
    cut->calls_left--;
    for (size_t i = 0; i < count; i++) {
        for (size_t at = 0; at < (size_t)extents[i].pages * PAGE_BYTES; at += SECTOR_BYTES) {
            if (rng_below(&cut->rng, 2))
                memcpy(memory_page(cut->durable, extents[i].page) + at, extents[i].data + at,
                       SECTOR_BYTES);
        }
    }
    return cut->live->device.write(&cut->live->device, extents, count);
}

static int cut_flush(struct device *device)
{
    struct cut_device *cut = (struct cut_device *)device;
    if (!cut->calls_left)
        return -EIO;
    cut->calls_left--;
    memcpy(cut->durable->data, cut->live->data, device->bytes);
    return 0;
}

/* Wherever the power goes, a second repair ends where one undisturbed repair does. */
static void cut_everywhere(const struct image *broken, bool drop)
{
    AUTO_IMAGE struct image *expected = specimen_copy(broken);
    assert_ok(repair(expected, drop, NULL));
    uint64_t calls = 0;
    for (int result = -EIO; result; calls++) {
        AUTO_IMAGE struct image *image = specimen_copy(broken);
        struct cut_device cut = {
            .device = {cut_read, cut_write, cut_flush, NULL, image->medium.device->bytes},
            .live = medium_memory(&image->medium),
            .durable = memory_device_new(image->medium.geometry.pages),
            .calls_left = calls,
            .rng = {calls},
        };
        memcpy(cut.durable->data, cut.live->data, cut.device.bytes);
        image->medium.device = &cut.device;
        result = repair(image, drop, NULL);
        image->medium.device = &cut.live->device;
        assert_true(result == 0 || result == -EIO);

        AUTO_IMAGE struct image *survivor = specimen_open_like(cut.durable, broken);
        if (result)
            assert_ok(repair(survivor, drop, NULL));
        assert_same(survivor, expected);
    }
    assert_true(calls > 2);
}

static void a_power_cut_during_repair_loses_nothing(void **state)
{
    (void)state;
    static const char *const names[] = {"object-in-next-group", "objects-swapped", "wrong-totals",
                                        "unreachable-object",   "object-padding",  "wrong-leader"};
    for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
        AUTO_IMAGE struct image *forged = sample(names[i]);
        cut_everywhere(forged, false);
    }

    AUTO_IMAGE struct image *sound = sample("sound");
    AUTO_FREE uint8_t *uses = specimen_uses(sound);
    AUTO_IMAGE struct image *damaged = zeroed(sound, 0, 2);
    for (int use = OBJECT_DATA; use <= OBJECT_NODE; use++) {
        const uint8_t *first = memchr(uses, use, sound->medium.geometry.pages);
        memset(specimen_page(damaged, first - uses), 0, PAGE_BYTES);
    }
    memset(specimen_page(damaged, sound->medium.geometry.tables_start), 0, 3 * PAGE_BYTES);
    cut_everywhere(damaged, true);
}

/* The halves of each group have changed places, so that most objects are in another's way. */
static struct image *with_halves_swapped(void)
{
    struct geometry geometry = crowded_geometry();
    geometry.pages -= geometry.journal_pages - 20;
    geometry.journal_pages = 20;
    assert_ok(geometry_derive(&geometry, NULL));
    AUTO_IMAGE struct image *sound = specimen_new(geometry, "sound");
    struct image *image = specimen_copy(sound);
    for (uint64_t page = GROUPS_START; page < geometry.tables_start; page++)
        memcpy(specimen_page(image, page), specimen_page(sound, page ^ geometry.group_pages / 2),
               PAGE_BYTES);
    return image;
}

static void a_power_cut_loses_nothing_of_moves_that_exceed_the_journal(void **state)
{
    (void)state;
    AUTO_IMAGE struct image *shut = with_a_shut_group();
    AUTO_IMAGE struct image *swapped = with_halves_swapped();
    cut_everywhere(shut, false);
    cut_everywhere(swapped, false);
}

struct flicker {
    struct memory_device *memory;
    uint64_t page;
    unsigned walks_left;
};

static void spoil_one_walk(void *context, const char *task, uint64_t done, uint64_t total)
{
    (void)done;
    (void)total;
    struct flicker *flicker = context;
    if (strcmp(task, "checking contents") == 0)
        flicker->memory->bad_page = flicker->walks_left-- == 0 ? flicker->page : 0;
}

static void a_page_that_fails_for_one_walk_costs_nothing_below_it(void **state)
{
    (void)state;
    AUTO_IMAGE struct image *shut = with_a_shut_group();
    AUTO_IMAGE struct image *sound = specimen_copy(shut);
    assert_ok(repair(sound, false, NULL));
    AUTO_FREE uint8_t *uses = specimen_uses(sound);
    for (uint64_t page = 0; page < shut->medium.geometry.pages; page++) {
        for (unsigned walk = 1; uses[page] == OBJECT_NODE && walk < 5; walk++) {
            AUTO_IMAGE struct image *image = specimen_copy(shut);
            struct flicker flicker = {medium_memory(&image->medium), page, walk};
            struct repair_options options = {.progress =
                                                 &(struct progress){spoil_one_walk, &flicker}};
            CLEANUP(verification_free) struct verification verified = {0};
            assert_in_range(repair_image(image, &options, &verified, NULL), 0, 1);
            flicker.memory->bad_page = 0;
            assert_ok(repair(image, false, NULL));
            assert_same(image, sound);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(forgeries_are_mended_or_left_alone),
        cmocka_unit_test(any_lost_page_is_derived_or_named),
        cmocka_unit_test(a_bad_sector_is_mended_as_a_lost_page_is),
        cmocka_unit_test(a_lost_block_costs_only_its_own_names),
        cmocka_unit_test(a_lost_table_hides_nothing_that_an_orphaned_node_leads_to),
        cmocka_unit_test(all_tables_or_both_superblocks_can_be_derived),
        cmocka_unit_test(pages_of_an_older_state_are_mended),
        cmocka_unit_test(heavy_damage_ends_canonical),
        cmocka_unit_test(any_authentic_nonsense_ends_canonical),
        cmocka_unit_test(a_power_cut_during_repair_loses_nothing),
        cmocka_unit_test(a_power_cut_loses_nothing_of_moves_that_exceed_the_journal),
        cmocka_unit_test(a_page_that_fails_for_one_walk_costs_nothing_below_it),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
