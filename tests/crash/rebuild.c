#include "tests/crash/rebuild.h"

#include "fs/util/cleanup.h"
#include "fs/util/vector.h"
#include "tests/support/unit.h"

#include <errno.h>
#include <stdio.h>

struct copied {
    struct inode *from;
    struct inode *to;
};

struct child {
    char name[32];
};

typedef VECTOR(struct child) child_vector;

struct copier {
    struct volume *from;
    struct volume *to;
    VECTOR(struct copied) copied; /* all so far, held, in the order of a breadth-first walk */
};

struct medium medium_with_volume(struct geometry geometry)
{
    struct medium medium = medium_new(geometry);
    assert_ok(volume_format(&medium, 0, 0, NULL));
    return medium;
}

struct digest medium_digest(const struct medium *medium)
{
    struct digest digest;
    crypto_sha256(medium_memory(medium)->data, medium->device->bytes, digest.bytes);
    return digest;
}

int recover(const struct medium *medium)
{
    struct volume *volume;
    TRY(volume_open(medium, &(struct volume_options){0}, &volume, NULL));
    return volume_close(volume);
}

static int note_child(void *children, const struct listed *entry)
{
    struct child child = {0};
    (void)snprintf(child.name, sizeof child.name, "%s", entry->name);
    assert_ok(vector_push((child_vector *)children, child));
    return LIST_NEXT;
}

static void copy_contents(const struct copier *copier, struct copied file,
                          const struct stat *status)
{
    uint8_t block[PAGE_BYTES];
    ssize_t size = volume_getxattr(copier->from, file.from, "user.x", block, sizeof block);
    if (size != -ENODATA)
        assert_ok(volume_setxattr(copier->to, file.to, "user.x", block, size, 0));
    assert_ok(volume_setattr(copier->to, file.to, SET_SIZE, status));
    for (off_t offset = 0; offset < status->st_size; offset += PAGE_BYTES) {
        size = volume_read(copier->from, file.from, block, sizeof block, offset);
        assert_int_equal(size, min_u64(PAGE_BYTES, status->st_size - offset));
        size = (ssize_t)bytes_trim(block, size);
        if (size)
            assert_int_equal(volume_write(copier->to, file.to, block, size, offset, false), size);
    }
}

static void copy_child(struct copier *copier, struct copied directory, const char *name)
{
    struct copied file;
    assert_ok(volume_lookup(copier->from, directory.from, name, &file.from));
    const struct copied *earlier = copier->copied.items;
    for (size_t i = 0; i < copier->copied.count; i++) {
        if (earlier[i].from == file.from) {
            assert_ok(volume_link(copier->to, earlier[i].to, directory.to, name));
            volume_forget(copier->from, file.from, 1);
            return;
        }
    }
    struct stat status;
    volume_stat(copier->from, file.from, &status);
    char target[256] = "";
    struct new_file made = {.mode = status.st_mode, .uid = status.st_uid, .gid = status.st_gid};
    if (S_ISLNK(status.st_mode)) {
        assert_true(volume_read(copier->from, file.from, target, sizeof target - 1, 0) > 0);
        made.target = target;
    }
    assert_ok(volume_create(copier->to, directory.to, name, &made, &file.to));
    if (S_ISREG(status.st_mode))
        copy_contents(copier, file, &status);
    assert_ok(vector_push(&copier->copied, file));
}

static void copy_directory(struct copier *copier, struct copied directory)
{
    struct stat status;
    volume_stat(copier->from, directory.from, &status);
    if (!S_ISDIR(status.st_mode))
        return;
    assert_ok(volume_setattr(copier->to, directory.to, SET_MODE | SET_UID | SET_GID, &status));
    AUTO_VECTOR child_vector children = {0};
    assert_true(volume_list(copier->from, directory.from, NULL, note_child, &children) >= 0);
    for (size_t i = 0; i < children.count; i++)
        copy_child(copier, directory, children.items[i].name);
}

static void copy_volume(struct volume *volume, const struct medium *to)
{
    struct copier copier = {volume};
    assert_ok(volume_format(to, 0, 0, NULL));
    assert_ok(volume_open(to, &(struct volume_options){0}, &copier.to, NULL));
    struct copied file = {volume_root(volume), volume_root(copier.to)};
    assert_ok(vector_push(&copier.copied, file));
    for (size_t i = 0; i < copier.copied.count; i++)
        copy_directory(&copier, copier.copied.items[i]);

    for (size_t i = 1; i < copier.copied.count; i++)
        volume_forget(volume, copier.copied.items[i].from, 1);
    vector_free(&copier.copied);
    assert_ok(volume_close(copier.to));
}

struct stores {
    struct store *from;
    struct store *to;
};

static int copy_object(void *context, const struct ref *ref, uint64_t count)
{
    const struct stores *stores = context;
    AUTO_FREE uint8_t *plain = pages_alloc(object_pages(ref->length));
    struct ref same;
    TRY(store_get(stores->from, ref, plain));
    TRY(store_put(stores->to, ref->kind, plain, ref->length, &same));
    return store_adjust(stores->to, ref, (int64_t)count - 1);
}

static void copy_store(const struct medium *from, const struct medium *to)
{
    struct stores stores;
    assert_ok(store_format(to, NULL));
    assert_ok(store_open(from, &(struct store_options){0}, &stores.from, NULL));
    assert_ok(store_open(to, &(struct store_options){0}, &stores.to, NULL));
    assert_ok(store_scan(stores.from, 0, from->geometry.groups, copy_object, &stores));
    struct store_state state;
    store_state(stores.from, &state);
    assert_ok(store_freeze(stores.to, &state.root, false));
    assert_ok(store_commit(stores.to));
    assert_ok(store_rest(stores.to));
    store_close(stores.from);
    store_close(stores.to);
}

/* A volume refuses writes a little before it is full, so the copy goes by way of a larger one. */
struct digest rebuild_digest(struct volume *volume, const struct medium *scratch)
{
    struct medium roomy = *scratch;
    roomy.geometry.pages += UINT64_C(6) * roomy.geometry.group_pages;
    assert_ok(geometry_derive(&roomy.geometry, NULL));
    roomy.device = &memory_device_new(roomy.geometry.pages)->device;
    copy_volume(volume, &roomy);
    copy_store(&roomy, scratch);
    roomy.device->close(roomy.device);
    return medium_digest(scratch);
}
