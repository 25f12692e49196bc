#include "fs/volume/names/listing.h"

#include "fs/volume/attributes.h"
#include "fs/volume/commit/snapshot.h"
#include "fs/volume/data/prefetch.h"
#include "fs/volume/names/names.h"

#include <errno.h>
#include <string.h>

/* Gives the stored tree the directory's present names. A record in it may still be out of date,
 * but only if its dentry is in memory. */
static int store_names(struct volume *volume, struct inode *directory)
{
    if (!S_ISDIR(directory->mode))
        return -ENOTDIR;
    return directory->directory->names_changed ? snapshot_directory(volume, directory) : 0;
}

struct listing {
    struct volume *volume;
    struct inode *directory;
    volume_visit *visit;
    void *context;
};

static int list_inode(const struct listing *listing, const struct dentry *dentry)
{
    struct listed listed = {.name = dentry->name, .inode = dentry->inode};
    inode_stat(listing->volume, dentry->inode, &listed.stat);
    int verdict = listing->visit(listing->context, &listed);
    dentry->inode->holds += verdict == LIST_HOLD;
    return verdict;
}

/* A hard link whose record is damaged still has its name and type. */
static int list_unreadable(const struct listing *listing, const struct rbst_entry *entry)
{
    struct record record;
    if (name_check(entry->key))
        return -EBADMSG;
    TRY(record_parse(&listing->volume->geometry, entry->value, &record));
    char name[NAME_BYTES_MAX + 1] = {0};
    memcpy(name, entry->key.data, entry->key.size);
    struct listed listed = {.name = name, .stat.st_mode = record.mode & S_IFMT};
    return listing->visit(listing->context, &listed);
}

static int list_entry(void *context, const struct rbst_entry *entry)
{
    const struct listing *listing = context;
    struct volume *volume = listing->volume;
    struct dentry *dentry = dentry_find(volume, listing->directory, entry->key);
    if (dentry && !dentry->inode)
        return 0;
    prefetch_entry(volume, listing->directory->directory);
    int result = dentry ? 0 : dentry_load(volume, listing->directory, entry, &dentry);
    if (result == 0)
        result = list_inode(listing, dentry);
    else if (result == -EBADMSG)
        result = list_unreadable(listing, entry);
    inodes_unload(volume);
    return result < 0 ? result : result == LIST_STOP;
}

int volume_list(struct volume *volume, struct inode *directory, const char *from,
                volume_visit *visit, void *context)
{
    ENTER(volume);
    TRY(store_names(volume, directory));
    inode_accessed(directory);
    directory->directory->listed = true;
    struct rbst_bytes start = text_bytes(from ? from : "");
    struct listing listing = {volume, directory, visit, context};
    TRY(rbst_range(&volume->directories, &directory->directory->stored, &start, NULL, list_entry,
                   &listing));
    return 0;
}

int volume_rank(struct volume *volume, struct inode *directory, const char *name, uint64_t *rank)
{
    ENTER(volume);
    TRY(store_names(volume, directory));
    *rank = directory->directory->entries;
    if (!name)
        return 0;
    return rbst_rank(&volume->directories, &directory->directory->stored, text_bytes(name), rank);
}

static int copy_name(void *name, const struct rbst_entry *entry)
{
    if (name_check(entry->key))
        return -EBADMSG;
    *(char *)mempcpy(name, entry->key.data, entry->key.size) = 0;
    return 0;
}

int volume_select(struct volume *volume, struct inode *directory, uint64_t rank, char name[256])
{
    ENTER(volume);
    TRY(store_names(volume, directory));
    return rbst_select(&volume->directories, &directory->directory->stored, rank, copy_name, name);
}

struct link_search {
    struct volume *volume;
    struct inode *directory;
    struct buffer *links;
    struct buffer *pending; /* struct dentry *: directories with links, yet to be searched */
};

static int find_link(void *context, const struct rbst_entry *entry)
{
    const struct link_search *search = context;
    struct dentry *dentry = dentry_find(search->volume, search->directory, entry->key);
    if (!dentry) {
        struct record record;
        TRY(record_parse(&search->volume->geometry, entry->value, &record));
        if (!record.stub && !record.linked)
            return 0;
        TRY(dentry_load(search->volume, search->directory, entry, &dentry));
    }
    const struct inode *inode = dentry->inode;
    if (inode && inode->links > 1)
        write_bytes(search->links, &dentry, sizeof(struct dentry *));
    else if (inode && S_ISDIR(inode->mode) && inode->directory->linked)
        write_bytes(search->pending, &dentry, sizeof(struct dentry *));
    return 0;
}

int listing_find_links(struct volume *volume, struct inode *directory, struct buffer *links)
{
    CLEANUP(buffer_free) struct buffer pending = {0};
    struct link_search search = {volume, directory, links, &pending};
    for (size_t next = 0; search.directory->directory->linked; next++) {
        TRY(store_names(volume, search.directory));
        TRY(rbst_range(&volume->directories, &search.directory->directory->stored, NULL, NULL,
                       find_link, &search));
        TRY(write_end(&pending));
        if (next == pending.size / sizeof(struct dentry *))
            break;
        search.directory = ((struct dentry **)pending.data)[next]->inode;
    }
    return write_end(links);
}
