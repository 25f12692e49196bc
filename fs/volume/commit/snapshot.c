#include "fs/volume/commit/snapshot.h"

#include "fs/volume/commit/commit.h"
#include "fs/volume/commit/room.h"
#include "fs/volume/names/links.h"

#include <errno.h>

static int change_compare(const void *a, const void *b)
{
    return rbst_compare(((const struct rbst_change *)a)->entry.key,
                        ((const struct rbst_change *)b)->entry.key);
}

static int write_entry(struct volume *volume, struct inode *inode, struct buffer *values)
{
    struct record record = {.mode = inode->mode, .stub = true};
    if (inode->links == 1)
        TRY(inode_flush(volume, inode, &record));
    record_write(&volume->geometry, &record, values);
    return write_end(values);
}

/* Applies a directory's dirty dentries to its tree as one sorted batch. */
static int update_tree(struct volume *volume, struct directory *directory)
{
    size_t count = directory->backlog.changes;
    AUTO_FREE struct rbst_change *changes = calloc(count, sizeof *changes);
    if (!changes)
        return -ENOMEM;
    CLEANUP(buffer_free) struct buffer values = {0};
    struct rbst_change *change = changes;
    for (struct dentry *dentry = directory->dirty; dentry; dentry = dentry->next_dirty, change++) {
        size_t start = values.size;
        if (dentry->inode)
            TRY(write_entry(volume, dentry->inode, &values));
        change->entry = (struct rbst_entry){dentry_name(dentry), {NULL, values.size - start}};
        change->remove = !dentry->inode;
    }
    /* Only now has the buffer stopped moving. */
    for (size_t i = 0, start = 0; i < count; start += changes[i++].entry.value.size)
        changes[i].entry.value.data = changes[i].remove ? NULL : values.data + start;
    qsort(changes, count, sizeof *changes, change_compare);
    return rbst_update(&volume->directories, &directory->stored, changes, count);
}

static int flush_entries(struct volume *volume, struct directory *directory)
{
    if (!directory->dirty)
        return 0;
    TRY(update_tree(volume, directory));
    while (directory->dirty) {
        struct dentry *dentry = directory->dirty;
        directory->dirty = dentry->next_dirty;
        dentry->dirty = false;
        if (!dentry->inode)
            dentry_free(volume, dentry);
        else if (!dentry->inode->holds)
            inode_collect_later(volume, dentry->inode);
    }
    directory->names_changed = false;
    backlog_clear(volume, &directory->backlog);
    return 0;
}

static struct inode *next_dirty_subdirectory(struct directory *directory)
{
    while (directory->cursor) {
        struct inode *inode = directory->cursor->inode;
        directory->cursor = directory->cursor->next_dirty;
        if (inode && S_ISDIR(inode->mode) && inode->directory->dirty)
            return inode;
    }
    return NULL;
}

/* Children before parents, with a cursor in each directory for a stack, since depth has no limit.
 */
int snapshot_directory(struct volume *volume, struct inode *directory)
{
    struct inode *at = directory;
    at->directory->cursor = at->directory->dirty;
    for (;;) {
        struct inode *below = next_dirty_subdirectory(at->directory);
        if (below) {
            at = below;
            at->directory->cursor = at->directory->dirty;
            continue;
        }
        TRY(flush_entries(volume, at->directory));
        if (at == directory)
            return 0;
        at = inode_parent(at);
    }
}

/* Open orphans are stored, so that they take no memory; the others go. */
static int flush_orphans(struct volume *volume)
{
    for (struct inode **at = &volume->orphans; *at;) {
        struct inode *orphan = *at;
        struct record unused;
        if (orphan->opens)
            TRY(inode_flush(volume, orphan, &unused));
        else
            inode_erase(volume, orphan);
        if (orphan->holds) {
            at = &orphan->next_orphan;
            continue;
        }
        *at = orphan->next_orphan;
        orphan->names = NULL;
        orphan->changed = false;
        inode_collect(volume, orphan);
    }
    return 0;
}

bool snapshot_has_orphans(const struct volume *volume)
{
    for (const struct inode *orphan = volume->orphans; orphan; orphan = orphan->next_orphan) {
        if ((inode_has_data(orphan) && !ref_is_null(&orphan->data.top.slot.ref)) ||
            (orphan->extras && !ref_is_null(&orphan->extras->xattrs.top.slot.ref)))
            return true;
    }
    return false;
}

int snapshot_volume(struct volume *volume)
{
    TRY(snapshot_directory(volume, volume->root));
    TRY(links_flush(volume));
    TRY(flush_orphans(volume));

    struct root_object root = {.names = volume->names, .links = volume->links};
    TRY(inode_flush(volume, volume->root, &root.directory));
    CLEANUP(buffer_free) struct buffer bytes = {0};
    root_object_write(&volume->geometry, &root, &bytes);
    TRY(write_end(&bytes));
    struct ref old = volume->root_ref;
    TRY(store_put(volume->store, OBJECT_ROOT, bytes.data, bytes.size, &volume->root_ref));
    commit_release(volume, &old);
    return 0;
}
