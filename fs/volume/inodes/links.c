#include "fs/volume/inodes/links.h"

#include "fs/volume/state.h"

#include <errno.h>
#include <string.h>

enum { KEYS_PER_NAME = 2 }; /* one leads from the set to the name, and one back */

int path_id_compare(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct path_id));
}

static uint64_t leader_hash(const struct path_id *leader)
{
    return load_uint(leader->bytes + 8, 8);
}

static uint64_t set_hash(const struct hash_link *link)
{
    return leader_hash(&CONTAINER_OF(link, struct link_set, link)->leader);
}

int links_init(struct volume *volume, const struct rbst_tree *top)
{
    /* Even a single block needs a scan: linking a plain file searches none of this tree. */
    volume->links.stored =
        (struct stored_tree){*top, .health = top->weight ? TREE_UNKNOWN : TREE_SOUND};
    volume->links.path_epoch = 1;
    return hash_init(&volume->links.sets, set_hash);
}

void links_free(struct volume *volume)
{
    hash_free(&volume->links.sets, NULL);
    link_batch_free(&volume->links.batch);
}

void links_note_move(struct volume *volume)
{
    volume->links.path_epoch++;
}

struct path_id path_id_of_directory(struct volume *volume, struct inode *directory)
{
    struct inode *at = directory;
    while (inode_parent(at) && at->directory->id_epoch != volume->links.path_epoch) {
        inode_parent(at)->directory->trail = at;
        at = inode_parent(at);
    }
    for (; at != directory; at = at->directory->trail) {
        struct inode *below = at->directory->trail;
        struct rbst_bytes name = dentry_name(below->names);
        crypto_path_id(volume->keys, at->directory->id.bytes, name.data, name.size,
                       below->directory->id.bytes);
        below->directory->id_epoch = volume->links.path_epoch;
    }
    return directory->directory->id;
}

struct path_id path_id_of_name(struct volume *volume, struct inode *parent, struct rbst_bytes name)
{
    struct path_id id = path_id_of_directory(volume, parent);
    crypto_path_id(volume->keys, id.bytes, name.data, name.size, id.bytes);
    return id;
}

int link_set_need(struct inode *inode)
{
    TRY(inode_need_extras(inode));
    if (!inode->extras->set)
        inode->extras->set = calloc(1, sizeof(struct link_set));
    if (!inode->extras->set)
        return -ENOMEM;
    inode->extras->set->inode = inode;
    return 0;
}

void link_set_free(struct volume *volume, struct link_set *set)
{
    if (!set)
        return;
    if (set->stored)
        hash_remove(&volume->links.sets, &set->link);
    set->inode->extras->set = NULL;
    vector_free(&set->departed);
    free(set);
}

void link_set_dirty(struct volume *volume, struct link_set *set)
{
    if (set->dirty)
        return;
    set->dirty = set->inode->changed = true;
    set->next_dirty = volume->links.dirty_sets;
    volume->links.dirty_sets = set;
    volume->links.dirty_count++;
}

struct set_search {
    struct volume *volume;
    struct inode **inode;
};

static int load_set(void *context, const struct link_entry *entry)
{
    const struct set_search *loading = context;
    TRY(inode_load(loading->volume, &entry->record, number_of_id(&entry->leader), loading->inode));
    struct inode *inode = *loading->inode;
    TRY(link_set_need(inode));
    inode->links = entry->names;
    inode->extras->set->leader = entry->leader;
    inode->extras->set->stored = true;
    hash_insert(&loading->volume->links.sets, &inode->extras->set->link);
    memo_restore(loading->volume, inode);
    if (!inode->changed)
        inode->number.value = number_of_leader(loading->volume, &entry->leader);
    return 0;
}

static struct link_set *find_set(const struct volume *volume, const struct path_id *leader)
{
    for (struct hash_link *at = hash_chain(&volume->links.sets, leader_hash(leader)); at;
         at = at->next) {
        struct link_set *set = CONTAINER_OF(at, struct link_set, link);
        if (path_id_compare(&set->leader, leader) == 0)
            return set;
    }
    return NULL;
}

/* One set may get the leader that another gives up, so all leave the table before any returns. */
void links_change_leaders(struct volume *volume, const leader_changes *changes)
{
    struct link_set *changed = NULL;
    for (size_t i = 0; i < changes->count; i++) {
        struct link_set *set = find_set(volume, &changes->items[i].old);
        if (!set)
            continue;
        hash_remove(&volume->links.sets, &set->link);
        set->leader = changes->items[i].new;
        set->next_dirty = changed;
        changed = set;
    }
    for (; changed; changed = changed->next_dirty)
        hash_insert(&volume->links.sets, &changed->link);
    numbers_change_leaders(volume, changes);
}

static int follow_leader(void *context, const struct link_entry *entry)
{
    const struct set_search *loading = context;
    const struct link_set *set = find_set(loading->volume, &entry->leader);
    if (set) {
        *loading->inode = set->inode;
        return set->inode->links > 1 ? 0 : -ERR_DAMAGED;
    }
    struct link_entry wanted = {.role = LINK_GROUP, .leader = entry->leader};
    return link_tree_get(loading->volume, &wanted, load_set, context);
}

int links_load(struct volume *volume, struct inode *parent, struct rbst_bytes name,
               struct inode **inode)
{
    struct link_entry wanted = {.role = LINK_NAME, .id = path_id_of_name(volume, parent, name)};
    return link_tree_get(volume, &wanted, follow_leader, &(struct set_search){volume, inode});
}

/* A path, found from its last name upwards. Each name is followed by its length. */
struct climb {
    struct path_id parent;
    struct buffer names;
};

static void climb_free(struct climb *climb)
{
    buffer_free(&climb->names);
}

static int climb_step(void *context, const struct link_entry *entry)
{
    struct climb *climb = context;
    climb->parent = entry->parent;
    write_bytes(&climb->names, entry->name.data, entry->name.size);
    write_uint(&climb->names, entry->name.size, 1);
    return write_end(&climb->names);
}

/* A member that has not departed is still at its stored path: moving a directory makes every link
 * below it depart. */
static int load_member(void *context, const struct link_entry *member)
{
    struct volume *volume = context;
    CLEANUP(climb_free) struct climb climb = {0};
    TRY(climb_step(&climb, member));
    for (uint64_t depth = 0; bytes_trim(climb.parent.bytes, CRYPTO_ID_SIZE); depth++) {
        struct link_entry wanted = {.role = LINK_DIRECTORY, .id = climb.parent};
        if (depth > volume->links.stored.top.weight)
            return -ERR_DAMAGED;
        TRY(link_tree_get(volume, &wanted, climb_step, &climb));
    }
    struct inode *at = volume->inodes.root;
    for (size_t end = climb.names.size; end;) {
        size_t length = climb.names.data[end - 1];
        end -= length + 1;
        struct dentry *dentry;
        int result =
            dentry_lookup(volume, at, (struct rbst_bytes){climb.names.data + end, length}, &dentry);
        if (result < 0)
            return result == -ENOENT || result == -ENOTDIR ? -ERR_DAMAGED : result;
        at = dentry->inode;
    }
    return 0;
}

static uint32_t names_in_memory(const struct inode *inode)
{
    uint32_t count = 0;
    for (const struct dentry *dentry = inode->names; dentry; dentry = dentry->next_name)
        count++;
    return count;
}

int links_load_names(struct volume *volume, struct inode *inode)
{
    if (names_in_memory(inode) < inode->links)
        TRY(link_tree_members(volume, inode->extras->set, load_member, volume));
    return names_in_memory(inode) == inode->links ? 0 : -ERR_DAMAGED;
}

uint64_t links_count_above(struct volume *volume, struct inode *directory, int64_t change,
                           struct link_batch *batch)
{
    uint64_t new_keys = 0;
    for (struct inode *at = directory; at; at = inode_parent(at)) {
        bool had_any = at->directory->linked != 0;
        at->directory->linked += (uint64_t)change;
        if (!batch || had_any == (at->directory->linked != 0) || !inode_parent(at))
            continue;
        struct link_entry entry = {
            .role = LINK_DIRECTORY,
            .id = path_id_of_directory(volume, at),
            .parent = path_id_of_directory(volume, inode_parent(at)),
            .name = dentry_name(at->names),
        };
        link_batch_note(batch, &volume->geometry, had_any ? LINK_REMOVE : LINK_PUT, &entry);
        new_keys += !had_any;
    }
    return new_keys;
}

static void count_link(struct volume *volume, struct dentry *dentry, int change)
{
    volume->links.new_keys +=
        links_count_above(volume, dentry->parent, change, &volume->links.batch);
    struct link_set *set = dentry->inode->extras->set;
    set->names_changed = true;
    link_set_dirty(volume, set);
    volume->links.new_keys += change > 0 ? KEYS_PER_NAME : 0;
    dentry_dirty(volume, dentry);
}

uint64_t links_keys_for_name(const struct dentry *dentry)
{
    uint64_t keys = KEYS_PER_NAME;
    for (struct inode *at = dentry->parent; at && !at->directory->linked; at = inode_parent(at))
        keys++;
    return keys;
}

void links_arrive(struct volume *volume, struct dentry *dentry)
{
    dentry->arrived = true;
    count_link(volume, dentry, 1);
}

void links_depart(struct volume *volume, struct dentry *dentry)
{
    if (!dentry->arrived) {
        struct path_id id = path_id_of_name(volume, dentry->parent, dentry_name(dentry));
        volume->links.batch.out_of_memory |=
            vector_push(&dentry->inode->extras->set->departed, id) < 0;
    }
    dentry->arrived = false;
    count_link(volume, dentry, -1);
}
