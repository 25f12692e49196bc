/*
 * One model of damage, from end to end. A page of a small image is put back from an earlier state,
 * zeroed or made a bad sector; the volume is then used, with shared data deleted; and then it is
 * repaired. Every page is tried in turn, and then seeded pairs of pages.
 */
#include "fs/reader/group_reader.h"
#include "fs/repair/repair.h"
#include "fs/volume/volume.h"
#include "tests/support/specimen.h"

#include <stdio.h>

enum { FILE_BYTES_MAX = 12 * PAGE_BYTES, LITTLE_MEMORY = 1 };

/* Files with one seed are equal. */
static const struct file {
    const char *directory; /* in the root, or NULL for the root itself */
    const char *name;
    uint64_t seed;
    size_t size;
} files[] = {
    {NULL, "thesis", 1, 11 * PAGE_BYTES + 9},
    {"old", "copy", 1, 11 * PAGE_BYTES + 9},
    {"old", "draft", 2, 9 * PAGE_BYTES},
    {"old", "letter", 3, 3 * PAGE_BYTES},
    {NULL, "link", 3, 3 * PAGE_BYTES},
    {NULL, "new", 4, 6 * PAGE_BYTES + 1},
    {"many", "late", 5, 2 * PAGE_BYTES},
    {"many", "a", 6, 100},
    {"many", "b", 7, 5000},
    {"many", "c", 8, 9000},
    {"many", "d", 9, 20},
    {"many", "e", 10, 5 * PAGE_BYTES},
    {"many", "f", 11, 0},
    {"many", "g", 12, 300},
};

enum {
    THESIS,
    COPY,
    DRAFT,
    LETTER,
    LINK,
    NEW,
    LATE,
    FIRST_OF_MANY,
    FILES = sizeof files / sizeof *files
};

/* A set of files has bit i for files[i]. */
#define ONLY(file) (1u << (file))
#define AT_FIRST ((ONLY(FILES) - 1) & ~ONLY(NEW) & ~ONLY(LATE))

/* What is done to the damaged volume: each of these is deleted if it is there, and made if not. */
static const unsigned changes[] = {COPY, NEW, FIRST_OF_MANY, LATE, DRAFT, LETTER};

/* Using a volume */

static int find_directory(struct volume *volume, const struct file *file, struct inode **directory)
{
    *directory = volume_root(volume);
    return file->directory ? volume_lookup(volume, *directory, file->directory, directory) : 0;
}

static int find_file(struct volume *volume, const struct file *file, struct inode **inode)
{
    struct inode *directory;
    TRY(find_directory(volume, file, &directory));
    return volume_lookup(volume, directory, file->name, inode);
}

/* A new file gets its name last, so that the change is whole or not made. */
static int make_file(struct volume *volume, unsigned which)
{
    const struct file *file = &files[which];
    struct inode *directory;
    struct inode *inode;
    TRY(find_directory(volume, file, &directory));
    if (which == LINK) {
        TRY(find_file(volume, &files[LETTER], &inode));
        return volume_link(volume, inode, directory, file->name);
    }
    uint8_t data[FILE_BYTES_MAX];
    rng_fill(&(struct rng){file->seed}, data, file->size);
    TRY(volume_create(volume, directory, NULL, &(struct new_file){S_IFREG | 0644}, &inode));
    assert_ok(volume_file_open(volume, inode));
    ssize_t written = volume_write(volume, inode, data, file->size, 0, false);
    assert_true(written < 0 || (size_t)written == file->size);
    int result = written < 0 ? (int)written : volume_link(volume, inode, directory, file->name);
    volume_file_release(volume, inode);
    volume_forget(volume, inode, 1);
    return result;
}

static int delete_file(struct volume *volume, unsigned which)
{
    struct inode *directory;
    TRY(find_directory(volume, &files[which], &directory));
    return volume_unlink(volume, directory, files[which].name);
}

/* The files that can be read. None may have wrong bytes. */
static unsigned readable(const struct image *image)
{
    struct volume *volume;
    if (volume_open(&image->medium, &(struct volume_options){.read_only = true}, &volume, NULL) < 0)
        return 0;
    unsigned set = 0;
    for (unsigned i = 0; i < FILES; i++) {
        uint8_t data[FILE_BYTES_MAX];
        uint8_t right[FILE_BYTES_MAX];
        struct inode *inode;
        if (find_file(volume, &files[i], &inode) < 0 ||
            volume_read(volume, inode, data, sizeof data, 0) != (ssize_t)files[i].size)
            continue;
        rng_fill(&(struct rng){files[i].seed}, right, files[i].size);
        assert_ok(memcmp(data, right, files[i].size));
        set |= ONLY(i);
    }
    volume_close(volume);
    return set;
}

/* The files whose change was synced, and the one whose change was accepted but failed to sync. */
struct use {
    unsigned synced;
    unsigned unsure;
    int closing;
};

static struct use use_volume(const struct image *image, size_t memory)
{
    struct use use = {0};
    struct volume *volume;
    use.closing =
        volume_open(&image->medium, &(struct volume_options){.memory = memory}, &volume, NULL);
    if (use.closing < 0)
        return use;
    for (size_t i = 0; i < sizeof changes / sizeof *changes && !use.unsure; i++) {
        unsigned which = changes[i];
        if ((AT_FIRST & ONLY(which) ? delete_file : make_file)(volume, which) == 0)
            *(volume_sync(volume) == 0 ? &use.synced : &use.unsure) |= ONLY(which);
    }
    use.closing = volume_close(volume);
    return use;
}

/* The states of one image */

enum { EARLIER_STATES = 3 };

struct scene {
    struct image *earlier[EARLIER_STATES];
    struct image *now;
    struct image *crashed; /* has the same files, and a deleted one that is still to be erased */
    uint8_t *uses;
    struct image *canonical[ONLY(FILES)]; /* by the set of files, made when first needed */
};

static struct volume *start_volume(const struct image *image)
{
    struct volume *volume;
    struct inode *inode;
    assert_ok(volume_format(&image->medium, 0, 0, NULL));
    assert_ok(volume_open(&image->medium, &(struct volume_options){0}, &volume, NULL));
    const struct new_file directory = {S_IFDIR | 0755};
    assert_ok(volume_create(volume, volume_root(volume), "old", &directory, &inode));
    assert_ok(volume_create(volume, volume_root(volume), "many", &directory, &inode));
    return volume;
}

static void make_files(struct volume *volume, unsigned set)
{
    for (unsigned i = 0; i < FILES; i++)
        if (set & ONLY(i))
            assert_ok(make_file(volume, i));
}

static const struct image *canonical(struct scene *scene, unsigned set)
{
    if (!scene->canonical[set]) {
        struct image *image = scene->canonical[set] = specimen_copy(scene->now);
        struct volume *volume = start_volume(image);
        make_files(volume, set | ONLY(LETTER));
        if (!(set & ONLY(LETTER)))
            assert_ok(delete_file(volume, LETTER));
        assert_ok(volume_close(volume));
    }
    return scene->canonical[set];
}

/* The hardest old table to notice: believing it, a deletion would erase data that is still used. */
static bool some_table_differs_only_by_counts(const struct image *old, const struct image *now)
{
    bool found = false;
    for (uint64_t group = 0; group < now->medium.geometry.groups && !found; group++) {
        CLEANUP(table_drop_at) struct table *before = NULL;
        CLEANUP(table_drop_at) struct table *after = NULL;
        assert_ok(medium_read_table(&old->medium, group, &before));
        assert_ok(medium_read_table(&now->medium, group, &after));
        if (before->objects != after->objects || table_equal(before, after))
            continue;
        for (uint32_t i = 0; i < before->objects; i++)
            before->entries[i].count = after->entries[i].count;
        found = table_equal(before, after);
    }
    return found;
}

/* The earlier states are: other files, with the journal in use; the same at rest; and all but the
 * copy. */
static struct scene *scene_new(uint32_t format)
{
    struct scene *scene = calloc(1, sizeof *scene);
    assert_non_null(scene);
    struct geometry geometry = geometry_tiny_in(format, 7);
    geometry.chunk_size = 2 * PAGE_BYTES;
    assert_ok(geometry_derive(&geometry, NULL));
    scene->now = specimen_new(geometry, "sound");
    struct volume *volume = start_volume(scene->now);
    const unsigned first = ONLY(THESIS) | ONLY(LETTER) | ONLY(NEW) | ONLY(LATE);
    make_files(volume, first);
    assert_ok(volume_sync(volume));
    scene->earlier[0] = specimen_copy(scene->now);
    assert_ok(volume_rest(volume));
    scene->earlier[1] = specimen_copy(scene->now);
    assert_ok(delete_file(volume, NEW));
    assert_ok(delete_file(volume, LATE));
    make_files(volume, AT_FIRST & ~first & ~ONLY(COPY));
    assert_ok(volume_rest(volume));
    scene->earlier[2] = specimen_copy(scene->now);
    make_files(volume, ONLY(COPY) | ONLY(NEW));
    struct inode *deleted = NULL;
    assert_ok(find_file(volume, &files[NEW], &deleted));
    assert_ok(volume_file_open(volume, deleted));
    assert_ok(delete_file(volume, NEW));
    assert_ok(volume_rest(volume));
    scene->crashed = specimen_copy(scene->now);
    volume_file_release(volume, deleted);
    assert_ok(volume_close(volume));
    scene->uses = specimen_uses(scene->now);
    assert_int_equal(readable(scene->now), AT_FIRST);
    assert_true(some_table_differs_only_by_counts(scene->earlier[2], scene->now));
    return scene;
}

static void scene_free(struct scene *scene)
{
    for (size_t i = 0; i < EARLIER_STATES; i++)
        image_close(scene->earlier[i]);
    for (size_t i = 0; i < ONLY(FILES); i++)
        image_close(scene->canonical[i]);
    image_close(scene->now);
    image_close(scene->crashed);
    free(scene->uses);
    free(scene);
}

/* Faults */

/* A harm below EARLIER_STATES puts the page back from that state. */
enum { ZEROED = EARLIER_STATES, BAD_SECTOR, HARMS };

struct harm {
    uint64_t page;
    unsigned kind;
};

static bool same_page(const struct image *a, const struct image *b, uint64_t page)
{
    return memcmp(specimen_page(a, page), specimen_page(b, page), PAGE_BYTES) == 0;
}

/* False for putting back what is there already, or what an earlier kind of harm puts back. */
static bool is_distinct(const struct scene *scene, struct harm harm)
{
    if (harm.kind >= EARLIER_STATES)
        return harm.page || harm.kind == ZEROED; /* the memory device has no bad page 0 */
    const struct image *old = scene->earlier[harm.kind];
    return !same_page(old, scene->now, harm.page) &&
           !(harm.kind && same_page(old, scene->earlier[harm.kind - 1], harm.page));
}

static bool holds_object(const struct scene *scene, uint64_t page)
{
    return scene->uses[page] >= OBJECT_DATA && scene->uses[page] <= OBJECT_ROOT;
}

static struct image *harmed(const struct scene *scene, const struct image *image,
                            const struct harm *harms, size_t count)
{
    struct memory_device *memory = memory_device_new(image->medium.geometry.pages);
    memcpy(memory->data, specimen_page(image, 0), memory->device.bytes);
    for (const struct harm *harm = harms; harm < harms + count; harm++) {
        uint8_t *page = memory_page(memory, harm->page);
        if (harm->kind == BAD_SECTOR)
            memory->bad_page = harm->page;
        else if (harm->kind == ZEROED)
            memset(page, 0, PAGE_BYTES);
        else
            memcpy(page, specimen_page(scene->earlier[harm->kind], harm->page), PAGE_BYTES);
    }
    return specimen_open(memory);
}

/* A repaired copy of the image, which must be canonical unless the repair was refused. */
static struct image *repaired(const struct image *image, enum repair_policy policy,
                              const struct image *donor)
{
    struct image *copy = specimen_copy(image);
    medium_memory(&copy->medium)->bad_page = medium_memory(&image->medium)->bad_page;
    struct repair_options options = {
        policy, &(struct donor){donor ? &donor->medium : NULL, "donor"}, donor != NULL};
    CLEANUP(verification_free) struct verification verified = {0};
    int result = repair_image(copy, &options, &verified, NULL);
    assert_in_range(result, 0, policy == REPAIR_KEEP);
    assert_true(result || findings_total(&verified.findings) == 0);
    return copy;
}

/* Whether the image is the canonical one for what was synced, with or without what is unsure. */
static bool is_outcome(struct scene *scene, const struct image *image, struct use use)
{
    unsigned set = AT_FIRST ^ use.synced;
    return medium_difference(&image->medium, &canonical(scene, set)->medium) < 0 ||
           medium_difference(&image->medium, &canonical(scene, set ^ use.unsure)->medium) < 0;
}

/* The files of `before` that the use has not deleted, and those that it made. */
static unsigned kept(unsigned before, struct use use)
{
    return (before & ~use.synced & ~use.unsure) | (use.synced & ~AT_FIRST);
}

static void require(bool condition, const char *what, const struct harm *harms, size_t count)
{
    for (size_t i = 0; !condition && i < count; i++)
        print_error("page %llu, harm %u\n", (unsigned long long)harms[i].page, harms[i].kind);
    if (!condition)
        fail_msg("expected: %s", what);
}

#define REQUIRE(condition) require(condition, #condition, harms, count)

static bool includes(unsigned set, unsigned part)
{
    return (set & part) == part;
}

static void try_one(struct scene *scene, const struct harm *harms, size_t memory)
{
    const size_t count = 1;
    AUTO_IMAGE struct image *image = harmed(scene, scene->now, harms, count);
    unsigned before = readable(image);
    struct use use = use_volume(image, memory);
    REQUIRE(!use.unsure);
    REQUIRE(includes(readable(image), kept(before, use)));
    bool loses = holds_object(scene, harms->page);
    if (loses) {
        AUTO_IMAGE struct image *salvaged = repaired(image, REPAIR_DROP, NULL);
        REQUIRE(includes(readable(salvaged), kept(before, use)));
    } else {
        REQUIRE(before == AT_FIRST && use.closing == 0);
        REQUIRE(__builtin_popcount(use.synced) == sizeof changes / sizeof *changes);
    }
    AUTO_IMAGE struct image *mended = repaired(image, REPAIR_KEEP, loses ? scene->now : NULL);
    REQUIRE(is_outcome(scene, mended, use));
}

static void try_pair(struct scene *scene, const struct image *start, const struct harm *harms,
                     size_t memory)
{
    const size_t count = 2;
    AUTO_IMAGE struct image *image = harmed(scene, start, harms, count);
    unsigned before = readable(image);
    AUTO_IMAGE struct image *salvaged_first = repaired(image, REPAIR_DROP, NULL);
    REQUIRE(includes(readable(salvaged_first), before));

    struct use use = use_volume(image, memory);
    REQUIRE(includes(readable(image), kept(before, use)));
    AUTO_IMAGE struct image *salvaged = repaired(image, REPAIR_DROP, NULL);
    REQUIRE(includes(readable(salvaged), kept(readable(salvaged_first), use)));
    AUTO_IMAGE struct image *mended = repaired(image, REPAIR_KEEP, scene->now);
    REQUIRE(is_outcome(scene, mended, use));
}

/* Half of the cases have the least memory, so that no size of volume is spared by a threshold. */
static size_t memory_for(uint64_t number)
{
    return number % 2 ? LITTLE_MEMORY : 0;
}

static void no_single_fault_loses_a_readable_file(void **state)
{
    struct scene *scene = *state;
    for (uint64_t page = 0; page < scene->now->medium.geometry.pages; page++) {
        for (unsigned kind = 0; kind < HARMS; kind++) {
            struct harm harm = {page, kind};
            if (is_distinct(scene, harm))
                try_one(scene, &harm, memory_for(page + kind));
        }
    }
}

/* Half of the faults are in what accounts for the objects, and most others in what leads to them.
 */
static struct harm draw_harm(const struct scene *scene, struct rng *rng)
{
    bool accounts = rng_below(rng, 2);
    for (;;) {
        struct harm harm = {1 + rng_below(rng, scene->now->medium.geometry.pages - 2),
                            rng_below(rng, HARMS)};
        enum page_use use = scene->uses[harm.page];
        bool leads = holds_object(scene, harm.page) && use != (enum page_use)OBJECT_DATA;
        bool wanted =
            accounts ? use == USE_TABLE || use == USE_SUPERBLOCK : leads || rng_below(rng, 16) == 0;
        if (wanted && is_distinct(scene, harm))
            return harm;
    }
}

static void no_pair_of_faults_is_made_worse_by_use(void **state)
{
    struct scene *scene = *state;
    struct rng rng = {scene->now->medium.geometry.format};
    for (unsigned round = 0; round < test_scaled(100); round++) {
        struct harm harms[2] = {draw_harm(scene, &rng)};
        do
            harms[1] = draw_harm(scene, &rng);
        while (harms[1].page == harms[0].page ||
               (harms[0].kind == BAD_SECTOR && harms[1].kind == BAD_SECTOR));
        try_pair(scene, round % 3 ? scene->now : scene->crashed, harms, memory_for(round));
    }
}

static void a_lost_root_is_not_exchanged_for_that_of_an_old_superblock(void **state)
{
    struct scene *scene = *state;
    const struct geometry *geometry = &scene->now->medium.geometry;
    const uint8_t *root = memchr(scene->uses, OBJECT_ROOT, geometry->pages);
    for (unsigned copy = 0; copy < SUPERBLOCK_COPIES; copy++) {
        const struct harm harms[] = {{root - scene->uses, ZEROED},
                                     {superblock_page(geometry, copy), 1}};
        try_pair(scene, scene->now, harms, 0);
    }
}

static void repair_copes_with_any_state_of_the_tables_and_their_tree(void **state)
{
    struct scene *scene = *state;
    const struct geometry *geometry = &scene->now->medium.geometry;
    struct rng rng = {geometry->format};
    for (unsigned round = 0; round < test_scaled(40); round++) {
        struct harm harms[32];
        size_t count = 0;
        /* The first rounds harm them all alike. */
        for (uint64_t page = geometry->tables_start; page < geometry->journal_start; page++)
            if (round <= ZEROED || rng_below(&rng, 3))
                harms[count++] =
                    (struct harm){page, round <= ZEROED ? round : rng_below(&rng, HARMS)};
        AUTO_IMAGE struct image *image = harmed(scene, scene->now, harms, count);
        AUTO_IMAGE struct image *mended = repaired(image, REPAIR_KEEP, NULL);
        REQUIRE(is_outcome(scene, mended, (struct use){0}));
    }
}

static int set_up_format_1(void **state)
{
    *state = scene_new(1);
    return 0;
}

static int set_up_format_2(void **state)
{
    *state = scene_new(2);
    return 0;
}

static int tear_down(void **state)
{
    scene_free(*state);
    return 0;
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_single_fault_loses_a_readable_file),
        cmocka_unit_test(no_pair_of_faults_is_made_worse_by_use),
        cmocka_unit_test(a_lost_root_is_not_exchanged_for_that_of_an_old_superblock),
        cmocka_unit_test(repair_copes_with_any_state_of_the_tables_and_their_tree),
    };
    return cmocka_run_group_tests_name("format 1", tests, set_up_format_1, tear_down) +
           cmocka_run_group_tests_name("format 2", tests, set_up_format_2, tear_down);
}
