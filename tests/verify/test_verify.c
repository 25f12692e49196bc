#include "tests/support/specimen.h"

#include <errno.h>
#include <stdatomic.h>
#include <string.h>

static void each_forgery_gives_its_problem(void **state)
{
    (void)state;
    for (const struct forgery *forgery = forgeries; forgery->name; forgery++) {
        AUTO_IMAGE struct image *image = specimen_new(crowded_geometry(), forgery->name);
        CLEANUP(verification_free) struct verification verified = specimen_verify(image, NULL);
        uint64_t total = findings_total(&verified.findings);
        if (forgery->problem ? !verified.findings.counts[forgery->problem] : total > 0)
            fail_msg("%s: not the expected problem among %d", forgery->name, (int)total);
    }
}

/* Returns the verdict with one byte changed, and changes it back. */
static enum verdict with_changed_byte(const struct image *image, uint64_t offset, struct rng *rng)
{
    uint8_t *byte = specimen_page(image, 0) + offset;
    uint8_t change = 1 + rng_below(rng, 255);
    uint64_t page = offset / PAGE_BYTES;
    *byte ^= change;
    /* Headers are read when an image is opened. */
    bool header = page == 0 || page == image->medium.geometry.pages - 1;
    AUTO_IMAGE struct image *reopened = header ? specimen_copy(image) : NULL;
    enum verdict verdict = specimen_verdict(header ? reopened : image);
    *byte ^= change;
    return verdict;
}

static void a_thousand_changed_bytes_are_all_noticed(void **state)
{
    (void)state;
    AUTO_IMAGE struct image *image = specimen_new(crowded_geometry(), "sound");
    struct rng rng = {1};
    for (unsigned i = 0; i < test_scaled(1000); i++) {
        uint64_t offset = rng_below(&rng, image->medium.device->bytes);
        assert_int_not_equal(with_changed_byte(image, offset, &rng), VERDICT_CANONICAL);
    }
    assert_int_equal(specimen_verdict(image), VERDICT_CANONICAL);
}

static void a_change_in_any_page_is_noticed(void **state)
{
    (void)state;
    /* Groups this large have tables of two pages, and this size leaves a remainder. */
    struct geometry geometry = crowded_geometry();
    geometry.group_pages = 256;
    geometry.journal_pages = 16;
    geometry.pages = 300;
    assert_ok(geometry_derive(&geometry, NULL));
    AUTO_IMAGE struct image *image = specimen_new(geometry, "sound");
    struct rng rng = {2};
    for (uint64_t page = 0; page < geometry.pages; page++) {
        uint64_t offset = page * PAGE_BYTES + rng_below(&rng, PAGE_BYTES);
        assert_int_not_equal(with_changed_byte(image, offset, &rng), VERDICT_CANONICAL);
    }
    assert_int_equal(specimen_verdict(image), VERDICT_CANONICAL);
}

static int note_wrap(void *context, uint64_t group, const struct placed *object, uint64_t uses)
{
    (void)uses;
    const struct geometry **geometry = context;
    if (*geometry && object_home(*geometry, &object->ref) > group)
        *geometry = NULL;
    return 0;
}

static void full_images_pass_in_the_least_memory(void **state)
{
    (void)state;
    unsigned wrapped = 0;
    for (uint64_t groups = 1; groups <= 16; groups++) {
        struct geometry geometry = geometry_tiny(groups);
        geometry.chunk_size = PAGE_BYTES;
        assert_ok(geometry_derive(&geometry, NULL));
        AUTO_IMAGE struct image *image = specimen_new(geometry, "sound-deep");
        const struct geometry *unwrapped = &geometry;
        struct verify_options options = {1,
                                         .observer = {.object = note_wrap, .context = &unwrapped}};
        CLEANUP(verification_free) struct verification verified = specimen_verify(image, &options);
        assert_int_equal(findings_total(&verified.findings), 0);
        assert_int_equal(verified.totals.pages, geometry.capacity);
        wrapped += !unwrapped;
    }
    assert_true(wrapped > 0);
}

static void the_least_memory_finds_the_same(void **state)
{
    (void)state;
    for (const struct forgery *forgery = forgeries; forgery->name; forgery++) {
        AUTO_IMAGE struct image *image = specimen_new(crowded_geometry(), forgery->name);
        CLEANUP(verification_free) struct verification roomy = specimen_verify(image, NULL);
        CLEANUP(verification_free)
        struct verification tight = specimen_verify(image, &(struct verify_options){1});
        assert_memory_equal(roomy.findings.counts, tight.findings.counts,
                            sizeof roomy.findings.counts);
        assert_memory_equal(roomy.account, tight.account, sizeof roomy.account);
    }
}

static void *verify_deep(void *image)
{
    struct verification verified;
    bool sound = verify_image(image, &(struct verify_options){0}, &verified, NULL) == 0 &&
                 findings_total(&verified.findings) == 0 && verified.inventory.directories > 5000;
    verification_free(&verified);
    return sound ? image : NULL;
}

static void deep_nesting_needs_little_stack(void **state)
{
    (void)state;
    AUTO_IMAGE struct image *image = specimen_new(geometry_tiny(512), "sound-deep");
    pthread_attr_t attributes;
    pthread_t thread;
    void *result;
    assert_ok(pthread_attr_init(&attributes));
    assert_ok(pthread_attr_setstacksize(&attributes, 192 << 10));
    assert_ok(pthread_create(&thread, &attributes, verify_deep, image));
    assert_ok(pthread_join(thread, &result));
    assert_ok(pthread_attr_destroy(&attributes));
    assert_non_null(result);
}

/* Holds back each read of an object until some call has asked for several, in order. */
struct slow_device {
    struct device device;
    struct medium below;
    atomic_bool deep;
    atomic_int patience; /* in milliseconds, so that a failure is no hang */
};

static int slow_read(struct device *device, const struct extent *extents, size_t count)
{
    struct slow_device *slow = (struct slow_device *)device;
    size_t objects = 0;
    while (objects < count && extents[objects].page >= GROUPS_START &&
           extents[objects].page < slow->below.geometry.tables_start &&
           (!objects || extents[objects - 1].page < extents[objects].page))
        objects++;
    if (objects >= 8 && slow->patience > 0)
        slow->deep = true;
    while (objects && !slow->deep && slow->patience-- > 0)
        usleep(1000);
    return slow->below.device->read(slow->below.device, extents, count);
}

/* Each directory leads to just one other, so a walk by itself would read one block at a time. */
static void a_slow_disk_gets_deep_sorted_requests(void **state)
{
    (void)state;
    AUTO_IMAGE struct image *image = specimen_new(geometry_tiny(64), "sound-deep");
    struct slow_device slow = {*image->medium.device, image->medium, .patience = 20000};
    slow.device.read = slow_read;
    image->medium.device = &slow.device;
    CLEANUP(verification_free) struct verification verified = {0};
    int error = verify_image(image, &(struct verify_options){0}, &verified, NULL);
    image->medium = slow.below;
    assert_ok(error);
    assert_int_equal(findings_total(&verified.findings), 0);
    assert_true(slow.deep);
}

static bool names_path(const struct verification *verified, const char *path)
{
    const struct finding *list = verified->findings.list.items;
    for (size_t i = 0; i < verified->findings.list.count; i++) {
        if (list[i].path && strcmp(list[i].path, path) == 0)
            return true;
    }
    return false;
}

static void damaged_data_is_named_under_every_path(void **state)
{
    (void)state;
    AUTO_IMAGE struct image *image = specimen_new(crowded_geometry(), "sound");
    AUTO_FREE uint8_t *uses = specimen_uses(image);
    unsigned linked = 0;
    for (uint64_t page = 0; page < image->medium.geometry.pages; page++) {
        if (uses[page] != OBJECT_DATA && uses[page] != OBJECT_INDEX)
            continue;
        specimen_page(image, page)[0] ^= 1;
        CLEANUP(verification_free) struct verification verified = specimen_verify(image, NULL);
        specimen_page(image, page)[0] ^= 1;
        bool twins = names_path(&verified, "/big") && names_path(&verified, "/twin");
        bool links = names_path(&verified, "/first") && names_path(&verified, "/sub/second") &&
                     names_path(&verified, "/sub/third");
        bool small = names_path(&verified, "/notes") || names_path(&verified, "/pointer");
        assert_int_equal(twins + links + small, 1);
        assert_int_equal(findings_verdict(&verified.findings), VERDICT_DAMAGED);
        assert_int_equal(findings_total(&verified.findings),
                         findings_in_check(&verified.findings, CHECK_OBJECTS));
        linked += links;
    }
    assert_int_equal(linked, 1);
}

static void a_bad_sector_is_named_and_costs_what_a_lost_page_does(void **state)
{
    (void)state;
    AUTO_IMAGE struct image *image = specimen_new(crowded_geometry(), "sound");
    for (uint64_t page = 1; page < image->medium.geometry.pages - 1; page += 3) {
        AUTO_IMAGE struct image *zeroed = specimen_copy(image);
        memset(specimen_page(zeroed, page), 0, PAGE_BYTES);
        CLEANUP(verification_free) struct verification lost = specimen_verify(zeroed, NULL);
        medium_memory(&image->medium)->bad_page = page;
        CLEANUP(verification_free) struct verification worn = specimen_verify(image, NULL);

        uint64_t *expected = lost.findings.counts;
        expected[PROBLEM_PAGE_UNREADABLE] = 1;
        expected[PROBLEM_FILLER] = expected[PROBLEM_JOURNAL_IN_USE] = expected[PROBLEM_PADDING] = 0;
        assert_memory_equal(worn.findings.counts, expected, sizeof worn.findings.counts);
        const struct finding *list = worn.findings.list.items;
        assert_int_equal(list[worn.findings.runs[PROBLEM_PAGE_UNREADABLE].latest].page, page);
    }
}

static void one_failed_read_is_tried_again(void **state)
{
    (void)state;
    AUTO_IMAGE struct image *image = specimen_new(crowded_geometry(), "sound");
    struct memory_device *memory = medium_memory(&image->medium);
    uint64_t call = 1;
    for (; memory->failing_call <= memory->calls; call++) {
        memory->failing_call = memory->calls + call;
        assert_int_equal(specimen_verdict(image), VERDICT_CANONICAL);
    }
    assert_true(call > 20);
}

struct dying_disk {
    struct device device;
    struct device *below;
    atomic_int reads_left;
};

static int dying_read(struct device *device, const struct extent *extents, size_t count)
{
    struct dying_disk *disk = (struct dying_disk *)device;
    return disk->reads_left-- > 0 ? disk->below->read(disk->below, extents, count) : -EIO;
}

static void an_outage_is_never_a_verdict_of_damage(void **state)
{
    (void)state;
    AUTO_IMAGE struct image *image = specimen_new(crowded_geometry(), "sound");
    struct device *below = image->medium.device;
    int reads = 0;
    for (int error = -EIO; error; reads++) {
        struct dying_disk disk = {{.read = dying_read, .bytes = below->bytes}, below, reads};
        struct image dying = *image;
        dying.medium.device = &disk.device;
        CLEANUP(verification_free) struct verification verified = {0};
        error = verify_image(&dying, &(struct verify_options){0}, &verified, NULL);
        assert_true(error == -EIO || (error == 0 && findings_total(&verified.findings) == 0));
    }
    assert_true(reads > 20);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_forgery_gives_its_problem),
        cmocka_unit_test(a_thousand_changed_bytes_are_all_noticed),
        cmocka_unit_test(a_change_in_any_page_is_noticed),
        cmocka_unit_test(full_images_pass_in_the_least_memory),
        cmocka_unit_test(the_least_memory_finds_the_same),
        cmocka_unit_test(deep_nesting_needs_little_stack),
        cmocka_unit_test(a_slow_disk_gets_deep_sorted_requests),
        cmocka_unit_test(damaged_data_is_named_under_every_path),
        cmocka_unit_test(a_bad_sector_is_named_and_costs_what_a_lost_page_does),
        cmocka_unit_test(one_failed_read_is_tried_again),
        cmocka_unit_test(an_outage_is_never_a_verdict_of_damage),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
