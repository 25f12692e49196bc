#include "fs/volume/state.h"

#include <errno.h>
#include <string.h>

/* Seeded by the directory's address, so that colliding names cannot be prepared in advance. */
static uint64_t name_hash(const struct inode *parent, struct rbst_bytes name)
{
    return hash_bytes((uintptr_t)parent, name.data, name.size);
}

static uint64_t dentry_hash(const struct hash_link *link)
{
    const struct dentry *dentry = CONTAINER_OF(link, struct dentry, link);
    return name_hash(dentry->parent, dentry_name(dentry));
}

int dentries_init(struct volume *volume, uint64_t names)
{
    volume->dentries.names = names;
    return hash_init(&volume->dentries.table, dentry_hash);
}

struct dentry *dentry_find(struct volume *volume, const struct inode *parent,
                           struct rbst_bytes name)
{
    struct hash_link *at = hash_chain(&volume->dentries.table, name_hash(parent, name));
    for (; at; at = at->next) {
        struct dentry *dentry = CONTAINER_OF(at, struct dentry, link);
        if (dentry->parent == parent && dentry->length == name.size &&
            memcmp(dentry->name, name.data, name.size) == 0)
            return dentry;
    }
    return NULL;
}

static struct dentry *dentry_new(struct volume *volume, struct inode *parent,
                                 struct rbst_bytes name)
{
    const size_t fixed = offsetof(struct dentry, name);
    struct dentry *dentry = malloc(max_u64(sizeof *dentry, fixed + name.size + 1));
    if (!dentry)
        return NULL;
    *dentry = (struct dentry){.parent = parent, .length = (uint8_t)name.size};
    memcpy(dentry->name, name.data, name.size);
    dentry->name[name.size] = 0;
    hash_insert(&volume->dentries.table, &dentry->link);
    parent->directory->dentries++;
    return dentry;
}

void dentry_free(struct volume *volume, struct dentry *dentry)
{
    hash_remove(&volume->dentries.table, &dentry->link);
    dentry->parent->directory->dentries--;
    free(dentry);
}

static void bind(struct dentry *dentry, struct inode *inode)
{
    dentry->inode = inode;
    dentry->previous_name = NULL;
    dentry->next_name = inode->names;
    if (inode->names)
        inode->names->previous_name = dentry;
    inode->names = dentry;
}

int dentry_load(struct volume *volume, struct inode *parent, const struct rbst_entry *entry,
                struct dentry **dentry)
{
    struct record record;
    if (name_check(entry->key))
        return -ERR_DAMAGED;
    TRY(record_parse(&volume->geometry, entry->value, &record));
    struct inode *inode;
    if (record.stub)
        TRY(links_load(volume, parent, entry->key, &inode));
    else
        TRY(inode_load(volume, &record, number_of_name(volume, parent, entry->key), &inode));
    struct dentry *made = dentry_new(volume, parent, entry->key);
    if (!made)
        return -ENOMEM;
    made->stored = true;
    bind(made, inode);
    if (!record.stub)
        memo_restore(volume, inode);
    *dentry = made;
    return 0;
}

struct search {
    struct volume *volume;
    struct inode *parent;
    struct dentry **found;
};

static int load_found(void *context, const struct rbst_entry *entry)
{
    const struct search *search = context;
    return dentry_load(search->volume, search->parent, entry, search->found);
}

/* Leaves *dentry NULL if the stored tree does not have the name. */
static int search_stored(struct volume *volume, struct inode *parent, struct rbst_bytes name,
                         struct dentry **dentry)
{
    const struct rbst_tree *tree = &parent->directory->stored.top;
    struct dentries *dentries = &volume->dentries;
    if (tree_equal(&dentries->absent.tree, tree) &&
        rbst_compare((struct rbst_bytes){dentries->absent.name, dentries->absent.length}, name) ==
            0)
        return 0;

    prefetch_entry(volume, parent->directory);
    struct search search = {volume, parent, dentry};
    int result = rbst_get(&volume->trees.directories, tree, name, load_found, &search);
    if (result != -ENOENT)
        return result;
    dentries->absent.tree = *tree;
    dentries->absent.length = name.size;
    memcpy(dentries->absent.name, name.data, name.size);
    return 0;
}

/* Yields the dentry in memory, with or without an inode, or else the stored one, or else NULL. */
static int find_or_load(struct volume *volume, struct inode *parent, struct rbst_bytes name,
                        struct dentry **dentry)
{
    if (!S_ISDIR(parent->mode))
        return -ENOTDIR;
    TRY(name_check(name));
    if (!parent->links)
        return -ENOENT;
    *dentry = dentry_find(volume, parent, name);
    return *dentry ? 0 : search_stored(volume, parent, name, dentry);
}

int dentry_lookup(struct volume *volume, struct inode *parent, struct rbst_bytes name,
                  struct dentry **dentry)
{
    TRY(find_or_load(volume, parent, name, dentry));
    return *dentry && (*dentry)->inode ? 0 : -ENOENT;
}

int dentry_claim(struct volume *volume, struct inode *parent, struct rbst_bytes name,
                 struct dentry **dentry)
{
    TRY(find_or_load(volume, parent, name, dentry));
    if (*dentry)
        return 0;
    *dentry = dentry_new(volume, parent, name);
    if (!*dentry)
        return -ENOMEM;
    dentry_dirty(volume, *dentry);
    return 0;
}

void dentry_dirty(struct volume *volume, struct dentry *dentry)
{
    pending_note_change(&volume->pending);
    if (dentry->passing) {
        struct directory *directory = dentry->parent->directory;
        dentry->passing = false;
        directory->unstored.passing--;
        cost_update(volume, directory, directory->entries);
    }
    for (struct dentry *at = dentry; at && !at->dirty; at = at->parent->names) {
        struct directory *directory = at->parent->directory;
        at->dirty = true;
        at->passing = at != dentry;
        at->next_dirty = directory->dirty;
        directory->dirty = at;
        directory->unstored.changes++;
        directory->unstored.passing += at->passing;
        cost_update(volume, directory, directory->entries);
        at->parent->changed = true;
        if (at->inode)
            at->inode->changed = true;
    }
}

void dentry_set_stored(struct dentry *dentry, bool stored)
{
    dentry->stored = stored;
    additions_forget(dentry->parent->directory);
}

int dentries_capture(struct directory *directory)
{
    TRY(additions_gather(directory));
    directory->additions.newest = NULL;
    for (; directory->dirty; directory->dirty = directory->dirty->next_dirty) {
        directory->dirty->dirty = directory->dirty->passing = false;
        directory->dirty->captured = true;
        directory->captured++;
    }
    return 0;
}

void dentry_settle(struct volume *volume, struct dentry *dentry, bool stored)
{
    dentry->captured = false;
    dentry->stored = stored;
    if (dentry->dirty)
        return;
    if (!dentry->inode)
        dentry_free(volume, dentry);
    else if (!dentry->inode->holds)
        inode_collect_later(volume, dentry->inode);
}

static void count_name(struct volume *volume, struct dentry *dentry, int change)
{
    struct directory *directory = dentry->parent->directory;
    volume->dentries.names += change;
    directory->entries += change;
    if (S_ISDIR(dentry->inode->mode))
        directory->subdirectories += change;
    dentry->inode->changed = true;
    dentry_dirty(volume, dentry);
    cost_update(volume, directory, directory->entries);
    inode_modified(volume, dentry->parent);
}

void dentry_attach(struct volume *volume, struct dentry *dentry, struct inode *inode)
{
    bind(dentry, inode);
    count_name(volume, dentry, 1);
}

void dentry_detach(struct volume *volume, struct dentry *dentry)
{
    count_name(volume, dentry, -1);
    number_keep(volume, dentry->inode);
    inode_drop_name(dentry);
    dentry->inode = NULL;
}
