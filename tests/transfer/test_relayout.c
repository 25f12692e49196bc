#include "fs/device/superblock_read.h"
#include "fs/transfer/relayout.h"
#include "tests/support/specimen.h"

#include <string.h>

static bool wraps_round(const struct image *image)
{
    const struct geometry *geometry = &image->medium.geometry;
    uint8_t page[PAGE_BYTES];
    memcpy(page, specimen_page(image, table_page(geometry, geometry->groups - 1, 0)), PAGE_BYTES);
    CLEANUP(table_drop_at) struct table *table = NULL;
    assert_ok(table_unseal(&image->medium, geometry->groups - 1, page, &table));
    return table->passed > 0;
}

/* The forge has written `right` straight from the format. */
static void assert_relaid(const struct image *from, const struct image *right)
{
    struct relayout relayout = {&from->medium};
    assert_ok(superblock_read(&from->medium, 0, &relayout.superblock));
    for (; relayout.window_groups < 4; relayout.window_groups++) {
        AUTO_IMAGE struct image *made = specimen_copy(right);
        memset(specimen_page(made, 1), 0, (right->medium.geometry.pages - 2) * PAGE_BYTES);
        relayout.to = &made->medium;
        assert_ok(relayout_write(&relayout));
        assert_int_equal(medium_difference(&made->medium, &right->medium), -1);
    }
}

static void another_size_gets_its_canonical_image(void **state)
{
    (void)state;
    struct geometry geometry = crowded_geometry();
    AUTO_IMAGE struct image *from = specimen_new(geometry, "sound");
    geometry.group_pages *= 2;
    geometry.pages *= 2;
    assert_ok(geometry_derive(&geometry, NULL));
    AUTO_IMAGE struct image *right = specimen_new(geometry, "sound");
    assert_relaid(from, right);
}

static void objects_pass_from_window_to_window_and_round_the_ring(void **state)
{
    (void)state;
    unsigned wrapped = 0;
    for (uint64_t groups = 1; groups <= 16; groups++) {
        struct geometry geometry = geometry_tiny(groups);
        geometry.chunk_size = PAGE_BYTES;
        assert_ok(geometry_derive(&geometry, NULL));
        AUTO_IMAGE struct image *full = specimen_new(geometry, "sound-deep");
        assert_relaid(full, full);
        wrapped += wraps_round(full);
    }
    assert_true(wrapped > 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(another_size_gets_its_canonical_image),
        cmocka_unit_test(objects_pass_from_window_to_window_and_round_the_ring),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
