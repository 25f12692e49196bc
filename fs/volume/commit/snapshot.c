#include "fs/volume/commit/snapshot.h"

#include "fs/volume/state.h"

#include <errno.h>

/* Each directory has a cursor, in place of a stack, since depth has no limit. */
static struct inode *descend(struct inode *at)
{
    for (struct dentry *dentry; (dentry = at->directory->cursor);) {
        at->directory->cursor = dentry->next_dirty;
        struct inode *inode = dentry->inode;
        if (inode && S_ISDIR(inode->mode) && inode->directory->dirty) {
            at = inode;
            at->directory->cursor = at->directory->dirty;
        }
    }
    return at;
}

struct inode *dirty_directory_first(struct inode *top)
{
    top->directory->cursor = top->directory->dirty;
    return top->directory->dirty ? descend(top) : NULL;
}

struct inode *dirty_directory_next(struct inode *top, struct inode *done)
{
    return done == top ? NULL : descend(inode_parent(done));
}

/* Capturing */

/* The record of a directory that is yet to be rebuilt gets a stand-in for the ref of its tree. */
static int capture_record(struct volume *volume, struct snapshot *snapshot, struct inode *inode,
                          struct record *record)
{
    *record = (struct record){.mode = inode->mode, .stub = true};
    if (inode->links == 1)
        TRY(inode_flush(volume, inode, record));
    bool awaits_tree = S_ISDIR(inode->mode) && inode->directory->captured;
    if (awaits_tree) {
        record->entries.weight = inode->directory->entries;
        ref_encode(&(struct ref){.length = 1, .kind = OBJECT_NODE}, record->entries.ref);
    }
    size_t start = snapshot->values.size;
    record_write(&volume->geometry, record, &snapshot->values);
    if (awaits_tree) {
        struct tree_rebuild *rebuild = &snapshot->rebuilds.items[inode->directory->rebuild];
        rebuild->record_start = start;
        rebuild->record_size = snapshot->values.size - start;
    }
    return write_end(&snapshot->values);
}

static int capture_directory(struct volume *volume, struct snapshot *snapshot, struct inode *inode)
{
    struct directory *directory = inode->directory;
    struct tree_rebuild rebuild = {
        .directory = inode,
        .edit = {volume, OBJECT_NODE, EDIT_IN_REBUILD, directory->stored.top},
        .first = snapshot->entries.count,
        .count = directory->unstored.changes,
    };
    for (struct dentry *dentry = directory->dirty; dentry; dentry = dentry->next_dirty) {
        struct captured entry = {dentry, dentry_name(dentry), snapshot->values.size,
                                 .was_stored = dentry->stored};
        struct record record;
        if (dentry->inode)
            TRY(capture_record(volume, snapshot, dentry->inode, &record));
        entry.size = snapshot->values.size - entry.start;
        TRY(vector_push(&snapshot->entries, entry));
    }
    directory->rebuild = (uint32_t)snapshot->rebuilds.count;
    TRY(vector_push(&snapshot->rebuilds, rebuild));
    TRY(dentries_capture(directory));
    cost_capture(volume, directory);
    return 0;
}

enum { BODIES_MAX = 2 };

/* Lists the top objects of a file's data and attributes, and returns how many it has. */
static size_t stored_bodies(const struct inode *inode, struct ref tops[BODIES_MAX])
{
    size_t count = 0;
    if (inode_has_data(inode) && !ref_is_null(&inode->data.top.slot.ref))
        tops[count++] = inode->data.top.slot.ref;
    if (inode->extras && !ref_is_null(&inode->extras->xattrs.top.slot.ref))
        tops[count++] = inode->extras->xattrs.top.slot.ref;
    return count;
}

/* Open orphans are stored, so that they take no memory; the others lose their data. A directory
 * that has been removed still has a tree, which its last changes will empty. */
static int capture_orphans(struct volume *volume, struct snapshot *snapshot)
{
    for (struct inode *orphan = volume->inodes.orphans; orphan; orphan = orphan->next_orphan) {
        struct record unused;
        if (orphan->opens || orphan->linkable)
            TRY(inode_flush(volume, orphan, &unused));
        else
            inode_erase(volume, orphan);
        if (S_ISDIR(orphan->mode) && orphan->directory->dirty)
            TRY(capture_directory(volume, snapshot, orphan));
        struct ref bodies[BODIES_MAX];
        for (size_t count = stored_bodies(orphan, bodies); count--;)
            TRY(vector_push(&snapshot->orphaned, bodies[count]));
    }
    return 0;
}

bool snapshot_has_orphans(const struct volume *volume)
{
    for (const struct inode *orphan = volume->inodes.orphans; orphan;
         orphan = orphan->next_orphan) {
        if (stored_bodies(orphan, (struct ref[BODIES_MAX]){0}))
            return true;
    }
    return false;
}

static int capture_all(struct volume *volume, struct snapshot *snapshot)
{
    struct inode *top = volume->inodes.root;
    for (struct inode *at = dirty_directory_first(top); at; at = dirty_directory_next(top, at))
        TRY(capture_directory(volume, snapshot, at));
    TRY(links_flush(volume));
    snapshot->has_rekeying = volume->links.rekeyings;
    TRY(capture_orphans(volume, snapshot));

    struct root_object root = {.names = volume->dentries.names, .links = volume->links.stored.top};
    snapshot->root_start = snapshot->values.size;
    TRY(capture_record(volume, snapshot, top, &root.directory));
    snapshot->values.size = snapshot->root_start; /* the root object starts with that record */
    root_object_write(&volume->geometry, &root, &snapshot->values);
    return write_end(&snapshot->values);
}

/* It cannot be made again, so the little that it reads, of the link tree, it reads at once. */
int snapshot_capture(struct volume *volume, struct snapshot *snapshot)
{
    struct call *call = volume->calls.current;
    bool blocking = call->blocking;
    call->blocking = true;
    int result = capture_all(volume, snapshot);
    call->blocking = blocking;
    return result;
}

/* Rebuilding */

static int change_compare(const void *a, const void *b)
{
    return rbst_compare(((const struct rbst_change *)a)->entry.key,
                        ((const struct rbst_change *)b)->entry.key);
}

/* Applies a directory's changes to its tree as one sorted batch. */
static int rebuild_tree(const struct snapshot *snapshot, struct tree_rebuild *rebuild)
{
    AUTO_FREE struct rbst_change *changes = calloc(rebuild->count, sizeof *changes);
    if (!changes)
        return -ENOMEM;
    size_t count = 0;
    bool same_keys = true;
    const struct captured *entries = snapshot->entries.items + rebuild->first;
    for (const struct captured *entry = entries; entry < entries + rebuild->count; entry++) {
        struct rbst_bytes value = {snapshot->values.data + entry->start, entry->size};
        same_keys &= entry->was_stored == (entry->size != 0);
        if (entry->size || entry->was_stored)
            changes[count++] = (struct rbst_change){{entry->name, value}, .remove = !entry->size};
    }
    qsort(changes, count, sizeof *changes, change_compare);
    TRY(tree_edit_run(&rebuild->edit, changes, count));
    if (same_keys)
        tree_edit_pair(&rebuild->edit);
    return 0;
}

/* Puts a new tree in its directory's record, whose length stays the same. */
static int complete_record(const struct geometry *geometry, struct snapshot *snapshot,
                           const struct tree_rebuild *rebuild)
{
    uint8_t *bytes = snapshot->values.data + rebuild->record_start;
    struct record record;
    TRY(record_parse(geometry, (struct rbst_bytes){bytes, rebuild->record_size}, &record));
    if (record.entries.weight != rebuild->edit.top.weight)
        return -ERR_DAMAGED;
    record.entries = rebuild->edit.top;
    CLEANUP(buffer_free) struct buffer complete = {0};
    record_write(geometry, &record, &complete);
    TRY(write_end(&complete));
    memcpy(bytes, complete.data, complete.size);
    return 0;
}

int snapshot_rebuild(struct volume *volume, struct snapshot *snapshot)
{
    for (size_t i = 0; i < snapshot->rebuilds.count; i++) {
        struct tree_rebuild *rebuild = &snapshot->rebuilds.items[i];
        TRY(rebuild_tree(snapshot, rebuild));
        if (rebuild->record_size)
            TRY(complete_record(&volume->geometry, snapshot, rebuild));
    }
    struct sealed *sealed;
    TRY(store_seal(volume->store, OBJECT_ROOT, snapshot->values.data + snapshot->root_start,
                   snapshot->values.size - snapshot->root_start, &sealed));
    store_amend_add(volume->store, sealed, &snapshot->root);
    return 0;
}

void snapshot_install(struct volume *volume, struct snapshot *snapshot)
{
    for (size_t i = 0; i < snapshot->rebuilds.count; i++) {
        const struct tree_rebuild *rebuild = &snapshot->rebuilds.items[i];
        struct directory *directory = rebuild->directory->directory;
        tree_edit_install(&rebuild->edit, &directory->stored);
        directory->captured = 0;
        additions_forget(directory);
        const struct captured *entries = snapshot->entries.items + rebuild->first;
        for (const struct captured *entry = entries; entry < entries + rebuild->count; entry++)
            dentry_settle(volume, entry->dentry, entry->size != 0);
    }
    costs_settle(volume);
    inodes_unload(volume);
    inodes_collect_orphans(volume);
}

bool snapshot_release_replaced(struct volume *volume, struct snapshot *snapshot,
                               const struct ref *old_root)
{
    bool whole = store_amend_adjust(volume->store, old_root, -1) == 0;
    for (size_t i = 0; i < snapshot->rebuilds.count; i++)
        whole &= tree_edit_keep(&snapshot->rebuilds.items[i].edit);
    return whole;
}

void snapshot_free(struct snapshot *snapshot)
{
    for (size_t i = 0; i < snapshot->rebuilds.count; i++)
        tree_edit_free(&snapshot->rebuilds.items[i].edit);
    vector_free(&snapshot->rebuilds);
    vector_free(&snapshot->entries);
    buffer_free(&snapshot->values);
    vector_free(&snapshot->orphaned);
}
