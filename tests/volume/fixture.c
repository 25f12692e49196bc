#include "tests/volume/fixture.h"

void fixture_start(struct fixture *fixture, struct geometry geometry, size_t memory)
{
    *fixture = (struct fixture){medium_new(geometry), {.memory = memory}};
    assert_ok(volume_format(&fixture->medium, 0, 0, NULL));
    fixture_reopen(fixture);
}

void fixture_reopen(struct fixture *fixture)
{
    assert_ok(volume_close(fixture->volume));
    assert_ok(volume_open(&fixture->medium, &fixture->options, &fixture->volume, NULL));
}

void fixture_end_equal(struct fixture *a, struct fixture *b)
{
    assert_ok(volume_close(a->volume));
    assert_ok(volume_close(b->volume));
    assert_int_equal(medium_difference(&a->medium, &b->medium), -1);
    medium_free(&a->medium);
    medium_free(&b->medium);
}

void fixture_end_empty(struct fixture *fixture)
{
    struct fixture empty;
    fixture_start(&empty, fixture->medium.geometry, 0);
    fixture_end_equal(fixture, &empty);
}

struct inode *fixture_find(struct fixture *fixture, const char *path)
{
    struct inode *at = volume_root(fixture->volume);
    volume_hold(fixture->volume, at);
    while (*(path += strspn(path, "/"))) {
        char name[256] = "";
        size_t length = strcspn(path, "/");
        memcpy(name, path, length);
        path += length;
        struct inode *directory = at;
        assert_ok(volume_lookup(fixture->volume, directory, name, &at));
        volume_forget(fixture->volume, directory, 1);
    }
    return at;
}

struct inode *fixture_make(struct fixture *fixture, struct inode *directory, const char *name,
                           mode_t mode)
{
    struct inode *inode;
    assert_ok(volume_create(fixture->volume, directory ? directory : volume_root(fixture->volume),
                            name, &(struct new_file){.mode = mode}, &inode));
    return inode;
}

struct stat fixture_stat(struct fixture *fixture, const char *path)
{
    struct inode *inode = fixture_find(fixture, path);
    struct stat stat;
    volume_stat(fixture->volume, inode, &stat);
    volume_forget(fixture->volume, inode, 1);
    return stat;
}
