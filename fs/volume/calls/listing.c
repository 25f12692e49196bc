#include "fs/volume/calls/listing.h"

#include "fs/volume/calls/attributes.h"
#include "fs/volume/calls/names.h"
#include "fs/volume/state.h"

#include <errno.h>
#include <string.h>

/* Takes a name with its dentry, if that is in memory, or else with its stored entry. A result other
 * than 0 ends the merge. */
typedef int merge_visit(void *context, struct dentry *dentry, const struct rbst_entry *entry);

struct merge {
    struct volume *volume;
    struct inode *directory;
    merge_visit *visit;
    void *context;
    size_t next; /* addition */
};

/* Visits the additions that come before a name, or all that are left. */
static int merge_additions(struct merge *merge, const struct rbst_bytes *before)
{
    size_t count = merge->directory->directory->additions.dentries.count;
    struct dentry **dentries = merge->directory->directory->additions.dentries.items;
    int result = 0;
    while (result == 0 && merge->next < count &&
           (!before || rbst_compare(dentry_name(dentries[merge->next]), *before) < 0)) {
        struct dentry *dentry = dentries[merge->next++];
        if (dentry->inode)
            result =
                merge->visit(merge->context, dentry, &(struct rbst_entry){dentry_name(dentry)});
    }
    return result;
}

static int merge_entry(void *context, const struct rbst_entry *entry)
{
    struct merge *merge = context;
    int result = merge_additions(merge, &entry->key);
    struct dentry *dentry = dentry_find(merge->volume, merge->directory, entry->key);
    if (result || (dentry && !dentry->inode))
        return result;
    return name_check(entry->key) ? -ERR_DAMAGED : merge->visit(merge->context, dentry, entry);
}

/* Visits the directory's names from `from` on. Returns the result that ended it, or 0. */
static int merge_names(struct volume *volume, struct inode *directory, struct rbst_bytes from,
                       merge_visit *visit, void *context)
{
    if (!S_ISDIR(directory->mode))
        return -ENOTDIR;
    TRY(additions_sort(directory->directory));
    struct merge merge = {volume, directory, visit, context,
                          additions_before(directory->directory, from)};
    int result = rbst_range(&volume->trees.directories, &directory->directory->stored.top, &from,
                            NULL, merge_entry, &merge);
    return result ? result : merge_additions(&merge, NULL);
}

struct listing {
    struct volume *volume;
    struct inode *directory;
    volume_visit *visit;
    void *context;
    char from[NAME_BYTES_MAX + 2]; /* where the next attempt starts */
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
    TRY(record_parse(&listing->volume->geometry, entry->value, &record));
    char name[NAME_BYTES_MAX + 1] = {0};
    memcpy(name, entry->key.data, entry->key.size);
    struct listed listed = {.name = name, .stat.st_mode = record.mode & S_IFMT};
    return listing->visit(listing->context, &listed);
}

static int list_name(void *context, struct dentry *dentry, const struct rbst_entry *entry)
{
    struct listing *listing = context;
    struct volume *volume = listing->volume;
    prefetch_entry(volume, listing->directory->directory);
    int result = dentry ? 0 : dentry_load(volume, listing->directory, entry, &dentry);
    if (result == 0)
        result = list_inode(listing, dentry);
    else if (result == -ERR_DAMAGED)
        result = list_unreadable(listing, entry);
    TRY(result);
    name_successor(entry->key, listing->from);
    inodes_unload(volume);
    call_advance(volume);
    return result == LIST_STOP;
}

int volume_list(struct volume *volume, struct inode *directory, const char *from,
                volume_visit *visit, void *context)
{
    ENTER(volume);
    if (!S_ISDIR(directory->mode))
        return -ENOTDIR;
    call.visits = true;
    inode_accessed(volume, directory);
    directory->directory->listed = true;
    struct listing listing = {volume, directory, visit, context};
    strncpy(listing.from, from ? from : "", sizeof listing.from - 1);
    int result = (int)RETRY(
        &call, merge_names(volume, directory, text_bytes(listing.from), list_name, &listing));
    return result < 0 ? result : 0;
}

/* The stored tree answers these in a few reads, unless names have changed since it was made. */
static bool has_stored_names(const struct directory *directory)
{
    return !directory->unstored.arrivals && !directory->unstored.departures && !directory->captured;
}

/* Counts names up to one that is not below `bound`, or until there are `most`. */
struct counting {
    struct volume *volume;
    const char *bound; /* may be NULL */
    uint64_t most;
    char *name; /* gets the name at which it stops, unless it is NULL */
    uint64_t count;
    char from[NAME_BYTES_MAX + 2]; /* where the next attempt starts */
};

static int copy_name(void *name, const struct rbst_entry *entry)
{
    if (name_check(entry->key))
        return -ERR_DAMAGED;
    *(char *)mempcpy(name, entry->key.data, entry->key.size) = 0;
    return 1;
}

static int let_others_in(struct call *call)
{
    call_yield(call);
    return 0;
}

static int count_name(void *context, struct dentry *dentry, const struct rbst_entry *entry)
{
    enum { STEP_NAMES = 4096 };
    (void)dentry;
    struct counting *counting = context;
    if (counting->count == counting->most)
        return copy_name(counting->name, entry);
    if (counting->bound && rbst_compare(entry->key, text_bytes(counting->bound)) >= 0)
        return 1;
    name_successor(entry->key, counting->from);
    call_advance(counting->volume);
    return ++counting->count % STEP_NAMES ? 0 : call_restart(counting->volume, let_others_in, NULL);
}

static int rank_name(struct inode *inode, struct counting *counting)
{
    struct volume *volume = counting->volume;
    const struct directory *directory = inode->directory;
    if (!has_stored_names(directory))
        return merge_names(volume, inode, text_bytes(counting->from), count_name, counting);
    uint64_t rank;
    TRY(rbst_rank(&volume->trees.directories, &directory->stored.top, text_bytes(counting->bound),
                  &rank));
    counting->count = rank;
    return 0;
}

int volume_rank(struct volume *volume, struct inode *directory, const char *name, uint64_t *rank)
{
    ENTER(volume);
    if (!S_ISDIR(directory->mode))
        return -ENOTDIR;
    struct counting counting = {volume, name, UINT64_MAX};
    if (name)
        TRY((int)RETRY(&call, rank_name(directory, &counting)));
    *rank = name ? counting.count : directory->directory->entries;
    return 0;
}

static int select_name(struct inode *inode, struct counting *counting)
{
    struct volume *volume = counting->volume;
    const struct directory *directory = inode->directory;
    if (!has_stored_names(directory))
        return merge_names(volume, inode, text_bytes(counting->from), count_name, counting);
    return rbst_select(&volume->trees.directories, &directory->stored.top, counting->most,
                       copy_name, counting->name);
}

/* NOLINTNEXTLINE(readability-non-const-parameter): the counting writes to it. */
int volume_select(struct volume *volume, struct inode *directory, uint64_t rank, char name[256])
{
    ENTER(volume);
    if (!S_ISDIR(directory->mode))
        return -ENOTDIR;
    struct counting counting = {volume, NULL, rank, name};
    int found = (int)RETRY(&call, select_name(directory, &counting));
    return found < 0 ? found : found ? 0 : -ENOENT;
}

struct link_search {
    struct volume *volume;
    struct inode *directory;
    dentry_vector *links;
    dentry_vector *pending; /* directories with links, yet to be searched */
};

static int find_link(void *context, struct dentry *dentry, const struct rbst_entry *entry)
{
    const struct link_search *search = context;
    if (!dentry) {
        struct record record;
        TRY(record_parse(&search->volume->geometry, entry->value, &record));
        if (!record.stub && !record.linked)
            return 0;
        TRY(dentry_load(search->volume, search->directory, entry, &dentry));
    }
    const struct inode *inode = dentry->inode;
    if (inode->links > 1)
        TRY(vector_push(search->links, dentry));
    else if (S_ISDIR(inode->mode) && inode->directory->linked)
        TRY(vector_push(search->pending, dentry));
    return 0;
}

int listing_find_links(struct volume *volume, struct inode *directory, dentry_vector *links)
{
    AUTO_VECTOR dentry_vector pending = {0};
    struct link_search search = {volume, directory, links, &pending};
    for (size_t next = 0; search.directory->directory->linked; next++) {
        TRY(merge_names(volume, search.directory, text_bytes(""), find_link, &search));
        if (next == pending.count)
            break;
        search.directory = pending.items[next]->inode;
    }
    return 0;
}
