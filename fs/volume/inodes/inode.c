#include "fs/volume/inodes/inode.h"

#include "fs/volume/state.h"

#include <errno.h>
#include <string.h>
#include <sys/sysmacros.h>

static void inode_free(struct volume *volume, struct inode *inode)
{
    number_drop(volume, inode);
    if (inode->extras) {
        content_free(volume, &inode->extras->xattrs);
        link_set_free(volume, inode->extras->set);
        reservation_free(&inode->extras->reservation);
        free(inode->extras);
    }
    if (inode_has_data(inode))
        content_free(volume, &inode->data);
    if (S_ISDIR(inode->mode) && inode->directory) {
        additions_forget(inode->directory);
        free(inode->directory);
    }
    free(inode);
}

bool inode_drop_name(const struct dentry *dentry)
{
    if (dentry->next_name)
        dentry->next_name->previous_name = dentry->previous_name;
    if (dentry->previous_name)
        dentry->previous_name->next_name = dentry->next_name;
    else
        dentry->inode->names = dentry->next_name;
    return dentry->inode->names != NULL;
}

void inodes_free(struct volume *volume)
{
    const struct hash_table *dentries = &volume->dentries.table;
    for (size_t i = 0; dentries->count && i <= dentries->mask; i++) {
        for (struct hash_link *at = dentries->buckets[i], *next; at; at = next) {
            struct dentry *dentry = CONTAINER_OF(at, struct dentry, link);
            next = at->next;
            if (dentry->inode && !inode_drop_name(dentry))
                inode_free(volume, dentry->inode);
            free(dentry);
        }
    }
    /* Before the link sets, since after a failed commit an orphan may still have one. */
    while (volume->inodes.orphans) {
        struct inode *orphan = volume->inodes.orphans;
        volume->inodes.orphans = orphan->next_orphan;
        inode_free(volume, orphan);
    }
    /* A file with several names may have none of them in memory. */
    for (size_t i = 0; volume->links.sets.count; i++) {
        while (volume->links.sets.buckets[i])
            inode_free(volume,
                       CONTAINER_OF(volume->links.sets.buckets[i], struct link_set, link)->inode);
    }
    if (volume->inodes.root)
        inode_free(volume, volume->inodes.root);
    hash_free(&volume->dentries.table, NULL);
}

int inode_need_extras(struct inode *inode)
{
    if (!inode->extras)
        inode->extras = calloc(1, sizeof *inode->extras);
    return inode->extras ? 0 : -ENOMEM;
}

static int fill(struct volume *volume, struct inode *inode, const struct record *record)
{
    if (record->xattrs.size) {
        TRY(inode_need_extras(inode));
        TRY(content_init(volume, &inode->extras->xattrs, &record->xattrs));
    }
    if (inode_has_data(inode))
        return content_init(volume, &inode->data, &record->data);
    if (!S_ISDIR(inode->mode)) {
        inode->device = makedev(record->major, record->minor);
        return 0;
    }
    inode->directory = malloc(sizeof *inode->directory);
    if (!inode->directory)
        return -ENOMEM;
    *inode->directory = (struct directory){
        .stored = tree_from_record(&volume->geometry, &record->entries),
        .entries = record->entries.weight,
        .subdirectories = record->subdirectories,
        .linked = record->linked,
    };
    return 0;
}

static int hold_for_attempt(struct volume *volume, struct inode *inode)
{
    TRY(vector_push(&volume->calls.current->loaded, inode));
    inode->holds++;
    return 0;
}

int inode_load(struct volume *volume, const struct record *record, uint64_t number,
               struct inode **inode)
{
    struct inode *made = malloc(sizeof *made);
    if (!made)
        return -ENOMEM;
    memset(made, 0, sizeof *made);
    made->number.value = number;
    made->generation = ++volume->inodes.generations;
    made->links = 1;
    made->uid = record->uid;
    made->gid = record->gid;
    made->mode = (uint16_t)record->mode;
    made->time_stored = record->has_time;
    inode_set_time(made, ATIME, volume->opened);
    inode_set_time(made, MTIME, record->has_time ? record->time : volume->opened);
    inode_set_time(made, CTIME, volume->opened);

    int result = fill(volume, made, record);
    if (result == 0)
        result = hold_for_attempt(volume, made);
    if (result < 0) {
        inode_free(volume, made);
        return result;
    }
    *inode = made;
    return 0;
}

int inode_flush(struct volume *volume, struct inode *inode, struct record *record)
{
    *record = (struct record){
        .mode = inode->mode,
        .uid = inode->uid,
        .gid = inode->gid,
        .has_time = inode->time_stored,
        .time = inode_time(inode, MTIME),
    };
    if (inode->extras)
        TRY(content_flush(volume, &inode->extras->xattrs, &record->xattrs));
    if (inode_has_data(inode)) {
        TRY(content_flush(volume, &inode->data, &record->data));
        reservation_recount(volume, inode);
    } else if (S_ISDIR(inode->mode)) {
        record->entries = inode->directory->stored.top;
        record->subdirectories = inode->directory->subdirectories;
        record->linked = inode->directory->linked;
    } else {
        record->major = major(inode->device);
        record->minor = minor(inode->device);
    }
    return 0;
}

/* Whether loading one of the inode's names would give all of it back but its number and times. */
static bool is_settled(const struct inode *inode)
{
    const struct link_set *set = inode->extras ? inode->extras->set : NULL;
    if (!inode->links || (set && set->dirty) || reservation_of(inode)->pages)
        return false;
    for (const struct dentry *name = inode->names; name; name = name->next_name) {
        if (name->dirty || name->captured)
            return false;
    }
    return inode->names || inode->links > 1;
}

/* Returns whether the inode can be freed, after saving what would be lost with it. */
static bool let_go(struct volume *volume, const struct inode *inode)
{
    if (inode->holds || inode == volume->inodes.root ||
        (S_ISDIR(inode->mode) && inode->directory->dentries))
        return false;
    return !inode->changed || (is_settled(inode) && memo_save(volume, inode) == 0);
}

static void collect_directory(struct volume *volume, struct inode *directory)
{
    while (directory && let_go(volume, directory)) {
        struct inode *parent = inode_parent(directory);
        if (parent)
            dentry_free(volume, directory->names);
        inode_free(volume, directory);
        directory = parent;
    }
}

void inode_collect(struct volume *volume, struct inode *inode)
{
    if (!let_go(volume, inode))
        return;
    for (struct dentry *dentry = inode->names, *next; dentry; dentry = next) {
        struct inode *parent = dentry->parent;
        next = dentry->next_name;
        dentry_free(volume, dentry);
        collect_directory(volume, parent);
    }
    inode_free(volume, inode);
}

void inode_collect_later(struct volume *volume, struct inode *inode)
{
    hold_for_attempt(volume, inode);
}

void inodes_unload(struct volume *volume)
{
    struct call *call = volume->calls.current;
    while (call->loaded.count) {
        struct inode *inode = call->loaded.items[--call->loaded.count];
        inode->holds--;
        inode_collect(volume, inode);
    }
}

void inode_orphan(struct volume *volume, struct inode *inode)
{
    inode->changed = true;
    inode->next_orphan = volume->inodes.orphans;
    volume->inodes.orphans = inode;
    pending_note_change(&volume->pending);
}

void inode_adopt(struct volume *volume, struct inode *orphan)
{
    struct inode **at = &volume->inodes.orphans;
    while (*at != orphan)
        at = &(*at)->next_orphan;
    *at = orphan->next_orphan;
    orphan->names = NULL;
    orphan->links = 1;
    orphan->linkable = false;
}

static bool is_done_with(const struct inode *orphan)
{
    const struct link_set *set = orphan->extras ? orphan->extras->set : NULL;
    return orphan->erased && !orphan->holds && !(set && set->dirty) &&
           !(S_ISDIR(orphan->mode) && orphan->directory->dentries);
}

void inodes_collect_orphans(struct volume *volume)
{
    for (struct inode **at = &volume->inodes.orphans; *at;) {
        struct inode *orphan = *at;
        if (is_done_with(orphan)) {
            *at = orphan->next_orphan;
            inode_free(volume, orphan);
        } else {
            at = &orphan->next_orphan;
        }
    }
}

void inode_erase(struct volume *volume, struct inode *inode)
{
    reservation_cut(volume, inode, 0, UINT64_MAX);
    if (inode->extras)
        content_discard(volume, &inode->extras->xattrs);
    if (inode_has_data(inode))
        content_discard(volume, &inode->data);
    inode->erased = true;
}

uint32_t volume_generation(const struct inode *inode)
{
    return inode->generation;
}

void volume_hold(struct volume *volume, struct inode *inode)
{
    ENTER(volume);
    inode->holds++;
}

void inode_forget(struct volume *volume, struct inode *inode, uint64_t holds)
{
    inode->holds -= min_u64(holds, inode->holds);
    if (inode->links || inode->holds) {
        inode_collect(volume, inode);
        return;
    }
    inode_erase(volume, inode); /* so its data need not be sealed */
    pending_note_change(&volume->pending);
    /* The kernel usually forgets a file as soon as it is deleted, so it is the first in the list.
     * Any other is freed by the next snapshot, which may also be rebuilding a directory's tree. */
    if (volume->inodes.orphans == inode && !S_ISDIR(inode->mode) && is_done_with(inode)) {
        volume->inodes.orphans = inode->next_orphan;
        inode_free(volume, inode);
    }
}

void volume_forget(struct volume *volume, struct inode *inode, uint64_t holds)
{
    ENTER(volume);
    inode_forget(volume, inode, holds);
}
