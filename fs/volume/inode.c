#include "fs/volume/inode.h"

#include "fs/volume/commit/commit.h"
#include "fs/volume/names/links.h"
#include "fs/volume/numbers.h"

#include <errno.h>
#include <string.h>
#include <sys/sysmacros.h>

int inodes_init(struct volume *volume)
{
    TRY(hash_init(&volume->dentries, dentry_hash));
    return numbers_init(volume);
}

static void inode_free(struct volume *volume, struct inode *inode)
{
    number_drop(volume, inode);
    if (inode->extras) {
        content_free(volume, &inode->extras->xattrs);
        link_set_free(volume, inode->extras->set);
        free(inode->extras);
    }
    if (inode_has_data(inode))
        content_free(volume, &inode->data);
    else if (S_ISDIR(inode->mode))
        free(inode->directory);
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
    const struct hash_table *dentries = &volume->dentries;
    for (size_t i = 0; dentries->count && i <= dentries->mask; i++) {
        for (struct hash_link *at = dentries->buckets[i], *next; at; at = next) {
            struct dentry *dentry = CONTAINER_OF(at, struct dentry, link);
            next = at->next;
            if (dentry->inode && !inode_drop_name(dentry))
                inode_free(volume, dentry->inode);
            free(dentry);
        }
    }
    /* A file with several names may have none of them in memory. */
    for (size_t i = 0; volume->sets.count; i++) {
        while (volume->sets.buckets[i])
            inode_free(volume, CONTAINER_OF(volume->sets.buckets[i], struct link_set, link)->inode);
    }
    while (volume->orphans) {
        struct inode *orphan = volume->orphans;
        volume->orphans = orphan->next_orphan;
        inode_free(volume, orphan);
    }
    if (volume->root)
        inode_free(volume, volume->root);
    hash_free(&volume->dentries, NULL);
    numbers_free(volume);
    buffer_free(&volume->loaded);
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
        .stored = record->entries,
        .entries = record->entries.weight,
        .subdirectories = record->subdirectories,
        .linked = record->linked,
    };
    return 0;
}

static int hold_for_call(struct volume *volume, struct inode *inode)
{
    write_bytes(&volume->loaded, &inode, sizeof(struct inode *));
    int result = write_end(&volume->loaded);
    volume->loaded.failed = false;
    inode->holds += result == 0;
    return result;
}

int inode_load(struct volume *volume, const struct record *record, uint64_t number,
               struct inode **inode)
{
    struct inode *made = malloc(sizeof *made);
    if (!made)
        return -ENOMEM;
    memset(made, 0, sizeof *made);
    made->number.value = number;
    made->generation = ++volume->generations;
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
        result = hold_for_call(volume, made);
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
    if (inode_has_data(inode))
        return content_flush(volume, &inode->data, &record->data);
    if (S_ISDIR(inode->mode)) {
        record->entries = inode->directory->stored;
        record->subdirectories = inode->directory->subdirectories;
        record->linked = inode->directory->linked;
    } else {
        record->major = major(inode->device);
        record->minor = minor(inode->device);
    }
    return 0;
}

/* Whether loading the inode's name would give all of it back but its number and times. */
static bool is_settled(const struct inode *inode)
{
    return inode->links == 1 && inode->names && !inode->names->dirty &&
           !(inode->extras && inode->extras->set);
}

/* Returns whether the inode can be freed, after saving what would be lost with it. */
static bool let_go(struct volume *volume, const struct inode *inode)
{
    if (inode->holds || inode == volume->root ||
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
    hold_for_call(volume, inode);
}

void inodes_unload(struct volume *volume)
{
    while (volume->loaded.size) {
        struct inode *inode;
        volume->loaded.size -= sizeof(struct inode *);
        memcpy(&inode, volume->loaded.data + volume->loaded.size, sizeof(struct inode *));
        inode->holds--;
        inode_collect(volume, inode);
    }
}

void inode_orphan(struct volume *volume, struct inode *inode)
{
    inode->changed = true;
    inode->next_orphan = volume->orphans;
    volume->orphans = inode;
    commit_note_change(volume);
}

void inode_erase(struct volume *volume, struct inode *inode)
{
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
    if (!inode->links && !inode->holds) {
        /* Its data need not be sealed; the next snapshot frees the rest. */
        inode_erase(volume, inode);
        commit_note_change(volume);
    } else {
        inode_collect(volume, inode);
    }
}

void volume_forget(struct volume *volume, struct inode *inode, uint64_t holds)
{
    ENTER(volume);
    inode_forget(volume, inode, holds);
}
