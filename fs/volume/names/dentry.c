#include "fs/volume/commit/commit.h"
#include "fs/volume/commit/room.h"
#include "fs/volume/data/prefetch.h"
#include "fs/volume/inode.h"
#include "fs/volume/names/links.h"
#include "fs/volume/names/tree.h"
#include "fs/volume/numbers.h"

#include <errno.h>
#include <string.h>

/* Seeded by the directory's address, so that colliding names cannot be prepared in advance. */
static uint64_t name_hash(const struct inode *parent, struct rbst_bytes name)
{
    return hash_bytes((uintptr_t)parent, name.data, name.size);
}

uint64_t dentry_hash(const struct hash_link *link)
{
    const struct dentry *dentry = CONTAINER_OF(link, struct dentry, link);
    return name_hash(dentry->parent, dentry_name(dentry));
}

struct dentry *dentry_find(struct volume *volume, const struct inode *parent,
                           struct rbst_bytes name)
{
    struct hash_link *at = hash_chain(&volume->dentries, name_hash(parent, name));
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
    hash_insert(&volume->dentries, &dentry->link);
    parent->directory->dentries++;
    return dentry;
}

void dentry_free(struct volume *volume, struct dentry *dentry)
{
    hash_remove(&volume->dentries, &dentry->link);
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
        return -EBADMSG;
    TRY(record_parse(&volume->geometry, entry->value, &record));
    struct inode *inode;
    if (record.stub)
        TRY(links_load(volume, parent, entry->key, &inode));
    else
        TRY(inode_load(volume, &record, number_of_name(volume, parent, entry->key), &inode));
    struct dentry *made = dentry_new(volume, parent, entry->key);
    if (!made)
        return -ENOMEM;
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
    const struct rbst_tree *tree = &parent->directory->stored;
    struct absence *absence = &volume->absence;
    if (tree_equal(&absence->tree, tree) &&
        rbst_compare((struct rbst_bytes){absence->name, absence->length}, name) == 0)
        return 0;

    prefetch_entry(volume, parent->directory);
    struct search search = {volume, parent, dentry};
    int result = rbst_get(&volume->directories, tree, name, load_found, &search);
    if (result != -ENOENT)
        return result;
    absence->tree = *tree;
    absence->length = name.size;
    memcpy(absence->name, name.data, name.size);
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
    commit_note_change(volume);
    for (; dentry && !dentry->dirty; dentry = dentry->parent->names) {
        struct directory *directory = dentry->parent->directory;
        dentry->dirty = true;
        dentry->next_dirty = directory->dirty;
        directory->dirty = dentry;
        backlog_add(volume, &directory->backlog, &directory->stored);
        dentry->parent->changed = true;
        if (dentry->inode)
            dentry->inode->changed = true;
    }
}

static void count_name(struct volume *volume, struct dentry *dentry, int change)
{
    struct directory *directory = dentry->parent->directory;
    volume->names += change;
    directory->entries += change;
    if (S_ISDIR(dentry->inode->mode))
        directory->subdirectories += change;
    directory->names_changed = true;
    dentry->inode->changed = true;
    dentry_dirty(volume, dentry);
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
