/* Random histories of names and hard links against a model, and the image against a direct copy. */
#include "tests/volume/fixture.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

enum { NAMES = 5, STEPS = 400, PATH_SIZE = 2 * STEPS + 2 };

/* A file or directory of the model, named by its index; 0 is none. */
struct node {
    bool directory;
    int links;
    int entries[NAMES];
    ino_t number;          /* as first seen in this opening of the volume */
    struct inode *rebuilt; /* in the direct copy */
};

enum { ROOT = 1 };

struct run {
    struct fixture fixture;
    struct rng rng;
    struct node nodes[STEPS + 2];
    int count;
};

/* A name in a directory of the model, which is held in the volume. */
struct picked_name {
    int *entry;
    struct inode *directory;
    char name[2];
    char path[PATH_SIZE];
};

static void pick(struct run *run, struct picked_name *picked)
{
    char *end = stpcpy(picked->path, "/");
    for (int at = ROOT;; at = *picked->entry) {
        int choice = (int)rng_below(&run->rng, NAMES);
        picked->entry = &run->nodes[at].entries[choice];
        picked->name[0] = (char)('a' + choice);
        picked->name[1] = 0;
        bool last = !run->nodes[*picked->entry].directory || rng_below(&run->rng, 4) == 0;
        if (last)
            picked->directory = fixture_find(&run->fixture, picked->path);
        end = stpcpy(stpcpy(end, picked->name), "/");
        if (last)
            return;
    }
}

/* Each file has its own bytes, too many to be inline. */
static struct inode *make(struct fixture *fixture, const struct run *run, int index,
                          struct inode *directory, const char *name)
{
    bool is_directory = run->nodes[index].directory;
    struct inode *inode = fixture_make(fixture, directory, name, is_directory ? S_IFDIR : S_IFREG);
    if (!is_directory)
        assert_int_equal(volume_write(fixture->volume, inode, &index, sizeof index, 2000, false),
                         sizeof index);
    return inode;
}

static void do_create(struct run *run, const struct picked_name *picked)
{
    int index = *picked->entry = ++run->count;
    run->nodes[index] = (struct node){.directory = rng_below(&run->rng, 2), .links = 1};
    volume_forget(run->fixture.volume,
                  make(&run->fixture, run, index, picked->directory, picked->name), 1);
}

static bool is_empty(const struct node *node)
{
    return bytes_trim((const uint8_t *)node->entries, sizeof node->entries) == 0;
}

static void do_remove(struct run *run, const struct picked_name *picked)
{
    struct node *node = &run->nodes[*picked->entry];
    int result = (node->directory ? volume_rmdir : volume_unlink)(run->fixture.volume,
                                                                  picked->directory, picked->name);
    assert_int_equal(result, is_empty(node) ? 0 : -ENOTEMPTY);
    if (result == 0) {
        node->links--;
        *picked->entry = 0;
    }
}

static void do_link(struct run *run, const struct picked_name *from, const struct picked_name *to)
{
    struct node *node = &run->nodes[*from->entry];
    struct inode *inode = fixture_find(&run->fixture, from->path);
    int result = volume_link(run->fixture.volume, inode, to->directory, to->name);
    volume_forget(run->fixture.volume, inode, 1);
    assert_int_equal(result, *to->entry ? -EEXIST : node->directory ? -EPERM : 0);
    if (result == 0) {
        node->links++;
        *to->entry = *from->entry;
    }
}

static bool contains(const struct picked_name *outer, const struct picked_name *inner)
{
    return outer->entry != inner->entry && !strncmp(outer->path, inner->path, strlen(outer->path));
}

static bool may_rename(const struct run *run, const struct picked_name *from,
                       const struct picked_name *to, bool exchange)
{
    const struct node *target = &run->nodes[*to->entry];
    if (contains(from, to) || contains(to, from))
        return false;
    if (exchange || !*to->entry)
        return !exchange || *to->entry;
    return *from->entry == *to->entry ||
           (target->directory == run->nodes[*from->entry].directory && is_empty(target));
}

static void do_rename(struct run *run, const struct picked_name *from, const struct picked_name *to,
                      bool exchange)
{
    int result = volume_rename(run->fixture.volume, from->directory, from->name, to->directory,
                               to->name, exchange ? RENAME_EXCHANGE : 0);
    assert_int_equal(result == 0, may_rename(run, from, to, exchange));
    int replaced = *to->entry;
    if (result != 0 || replaced == *from->entry)
        return;
    *to->entry = *from->entry;
    *from->entry = exchange ? replaced : 0;
    run->nodes[replaced].links -= !exchange;
}

static void check_spot(struct run *run, const struct picked_name *picked)
{
    struct node *node = &run->nodes[*picked->entry];
    struct stat stat = fixture_stat(&run->fixture, picked->path);
    assert_int_equal(S_ISDIR(stat.st_mode), node->directory);
    assert_true(node->directory || stat.st_nlink == (nlink_t)node->links);
    node->number = node->number ? node->number : stat.st_ino;
    for (struct node *other = run->nodes; other <= run->nodes + run->count; other++)
        assert_true(other->links <= 0 || (other->number == stat.st_ino) == (other == node));
}

static void step(struct run *run)
{
    struct picked_name from;
    struct picked_name to;
    pick(run, &from);
    pick(run, &to);
    uint64_t choice = rng_below(&run->rng, 10);
    if (!*from.entry)
        do_create(run, &from);
    else if (choice < 1)
        check_spot(run, &from);
    else if (choice < 3)
        do_remove(run, &from);
    else if (choice < 7)
        do_link(run, &from, &to);
    else
        do_rename(run, &from, &to, choice == 9);
    if (*to.entry && choice < 7)
        check_spot(run, &to);
    volume_forget(run->fixture.volume, from.directory, 1);
    volume_forget(run->fixture.volume, to.directory, 1);
}

static void rebuild(struct run *run, struct fixture *direct, int at)
{
    struct inode *directory = run->nodes[at].rebuilt;
    for (int i = 0; i < NAMES; i++) {
        int index = run->nodes[at].entries[i];
        const char name[] = {(char)('a' + i), 0};
        if (index && run->nodes[index].rebuilt) {
            assert_ok(volume_link(direct->volume, run->nodes[index].rebuilt, directory, name));
        } else if (index) {
            run->nodes[index].rebuilt = make(direct, run, index, directory, name);
            rebuild(run, direct, index);
        }
    }
}

static void any_history_gives_the_same_names(void **state)
{
    (void)state;
    for (unsigned seed = 0; seed < test_scaled(30); seed++) {
        struct run *run = test_calloc(1, sizeof *run);
        run->rng.state = seed;
        run->nodes[run->count = ROOT] = (struct node){.directory = true, .links = 1};
        /* With so little memory, moving even two links makes a new link tree apart. */
        fixture_start(&run->fixture, geometry_tiny(100), seed % 3 == 2 ? 8 << 10 : 0);
        for (int i = 0; i < STEPS; i++) {
            step(run);
            uint64_t pause = rng_below(&run->rng, 8 + 4 * seed % 64);
            if (pause == 0)
                assert_ok(volume_sync(run->fixture.volume));
            if (pause == 1)
                fixture_reopen(&run->fixture);
            for (int k = 0; pause == 1 && k <= run->count; k++)
                run->nodes[k].number = 0;
        }
        struct fixture direct;
        fixture_start(&direct, run->fixture.medium.geometry, 0);
        run->nodes[ROOT].rebuilt = volume_root(direct.volume);
        rebuild(run, &direct, ROOT);
        fixture_end_equal(&run->fixture, &direct);
        test_free(run);
    }
}

static uint64_t pages_to_rename(int entries)
{
    struct fixture fixture;
    fixture_start(&fixture, geometry_tiny(400), 0);
    struct inode *directory = fixture_make(&fixture, NULL, "d", S_IFDIR);
    for (int i = 0; i < entries; i++) {
        char name[16];
        snprintf(name, sizeof name, "%d", i);
        fixture_make(&fixture, directory, name, S_IFREG);
    }
    fixture_reopen(&fixture);
    const struct memory_device *device = medium_memory(&fixture.medium);
    uint64_t before = device->pages_written;
    struct inode *root = volume_root(fixture.volume);
    assert_ok(volume_rename(fixture.volume, root, "d", root, "e", 0));
    assert_ok(volume_close(fixture.volume));
    uint64_t pages = device->pages_written - before;
    medium_free(&fixture.medium);
    return pages;
}

static void renaming_a_directory_costs_only_its_paths(void **state)
{
    (void)state;
    assert_in_range(pages_to_rename(3000), 1, 2 * pages_to_rename(1));
}

struct interference {
    struct device device;
    struct fixture *fixture;
    struct device *inner;
};

static int pass_read(struct device *device, const struct extent *extents, size_t count)
{
    struct device *inner = ((struct interference *)device)->inner;
    return inner->read(inner, extents, count);
}

static int unlink_and_fail(struct device *device, const struct extent *extents, size_t count)
{
    (void)extents;
    (void)count;
    struct volume *volume = ((struct interference *)device)->fixture->volume;
    assert_ok(volume_unlink(volume, volume_root(volume), "a"));
    assert_ok(volume_unlink(volume, volume_root(volume), "b"));
    return -EIO;
}

static void links_removed_during_a_commit_that_fails_are_freed_once(void **state)
{
    (void)state;
    struct fixture fixture;
    fixture_start(&fixture, geometry_tiny(20), 0);
    struct inode *file = fixture_make(&fixture, NULL, "a", S_IFREG);
    assert_ok(volume_link(fixture.volume, file, volume_root(fixture.volume), "b"));
    assert_ok(volume_close(fixture.volume));

    struct interference interference = {*fixture.medium.device, &fixture, fixture.medium.device};
    interference.device.read = pass_read;
    interference.device.write = unlink_and_fail;
    struct medium medium = fixture.medium;
    medium.device = &interference.device;
    assert_ok(volume_open(&medium, &fixture.options, &fixture.volume, NULL));
    fixture_make(&fixture, NULL, "c", S_IFREG);
    assert_int_equal(volume_sync(fixture.volume), -EIO);
    assert_int_equal(volume_close(fixture.volume), -EIO);
    medium_free(&fixture.medium);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_history_gives_the_same_names),
        cmocka_unit_test(renaming_a_directory_costs_only_its_paths),
        cmocka_unit_test(links_removed_during_a_commit_that_fails_are_freed_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
