/* Reading the stored link tree, and turning changed sets into one batch of changes to it. */
#include "fs/volume/inodes/links.h"

#include "fs/volume/state.h"

#include <errno.h>
#include <string.h>

struct reading {
    const struct geometry *geometry;
    const path_ids *skipped; /* sorted, or NULL */
    link_visit *visit;
    void *context;
};

static int id_compare(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct path_id));
}

static int read_entry(void *context, const struct rbst_entry *stored)
{
    const struct reading *reading = context;
    struct link_entry entry;
    TRY(link_entry_parse(reading->geometry, stored, &entry));
    const path_ids *ids = reading->skipped;
    if (ids && ids->count &&
        bsearch(&entry.id, ids->items, ids->count, sizeof entry.id, id_compare))
        return 0;
    return reading->visit(reading->context, &entry);
}

int link_tree_get(struct volume *volume, const struct link_entry *wanted, link_visit *visit,
                  void *context)
{
    uint8_t bytes[LINK_KEY_MAX];
    struct rbst_bytes key = {bytes, link_key_encode(wanted, bytes)};
    struct reading reading = {&volume->geometry, NULL, visit, context};
    int result =
        rbst_get(&volume->trees.links, &volume->links.stored.top, key, read_entry, &reading);
    return result == -ENOENT ? -EBADMSG : result;
}

int link_tree_members(struct volume *volume, struct link_set *set, link_visit *visit, void *context)
{
    if (volume->links.out_of_memory)
        return -ENOMEM;
    if (!set->stored)
        return 0;
    vector_sort(&set->departed, id_compare);

    uint8_t first[LINK_KEY_MAX];
    uint8_t beyond[LINK_KEY_MAX + 1] = {0};
    struct link_entry member = {.role = LINK_MEMBER, .leader = set->leader};
    struct rbst_bytes from = {first, link_key_encode(&member, first)};
    memset(&member.id, 0xff, sizeof member.id);
    struct rbst_bytes to = {beyond, link_key_encode(&member, beyond) + 1};
    struct reading reading = {&volume->geometry, &set->departed, visit, context};
    return rbst_range(&volume->trees.links, &volume->links.stored.top, &from, &to, read_entry,
                      &reading);
}

static void note(struct volume *volume, const struct link_entry *entry, bool put, size_t order)
{
    struct link_change change = {.order = order, .value_start = volume->links.values.size};
    change.key_size = (uint8_t)link_key_encode(entry, change.key);
    if (put)
        link_value_write(&volume->geometry, entry, &volume->links.values);
    change.value_size = volume->links.values.size - change.value_start;
    volume->links.out_of_memory |= vector_push(&volume->links.changes, change) < 0;
}

void link_tree_put(struct volume *volume, const struct link_entry *entry)
{
    note(volume, entry, true, 1 + volume->links.changes.count);
}

void link_tree_remove(struct volume *volume, const struct link_entry *entry)
{
    note(volume, entry, false, 1 + volume->links.changes.count);
}

/* A path may have passed from one set to another, so a set's removals yield to any put. */
static void withdraw(struct volume *volume, enum link_role role, const struct path_id *leader,
                     const struct path_id *id)
{
    note(volume, &(struct link_entry){.role = role, .leader = *leader, .id = *id}, false, 0);
}

/* A set on its way into the link tree. */
struct election {
    struct volume *volume;
    struct link_set *set;
    struct path_id leader;
};

static int nominate(void *context, const struct link_entry *member)
{
    struct election *election = context;
    if (id_compare(&member->id, &election->leader) < 0)
        election->leader = member->id;
    return 0;
}

static int enrol(void *context, const struct link_entry *member)
{
    const struct election *election = context;
    struct link_entry entry = *member;
    entry.leader = election->leader;
    link_tree_put(election->volume, &entry);
    entry.role = LINK_NAME;
    link_tree_put(election->volume, &entry);
    return 0;
}

static int transfer(void *context, const struct link_entry *member)
{
    const struct election *election = context;
    withdraw(election->volume, LINK_MEMBER, &member->leader, &member->id);
    return enrol(context, member);
}

static void each_arrival(struct election *election, link_visit *visit)
{
    const struct inode *inode = election->set->inode;
    for (const struct dentry *dentry = inode->names; dentry; dentry = dentry->next_name) {
        if (!dentry->arrived)
            continue;
        struct link_entry member = {
            .role = LINK_MEMBER,
            .id = path_id_of_name(election->volume, dentry->parent, dentry_name(dentry)),
            .parent = path_id_of_directory(election->volume, dentry->parent),
            .name = dentry_name(dentry),
        };
        visit(election, &member);
    }
}

static bool leader_stays(const struct link_set *set)
{
    for (size_t i = 0; i < set->departed.count; i++) {
        if (id_compare(&set->departed.items[i], &set->leader) == 0)
            return false;
    }
    return set->stored;
}

static int elect(struct election *election)
{
    struct link_set *set = election->set;
    if (!leader_stays(set)) {
        memset(&election->leader, 0xff, sizeof election->leader);
        TRY(link_tree_members(election->volume, set, nominate, election));
    }
    each_arrival(election, nominate);
    if (id_compare(&election->leader, &set->leader) != 0)
        TRY(link_tree_members(election->volume, set, transfer, election));
    each_arrival(election, enrol);
    return 0;
}

static int flush_set(struct volume *volume, struct link_set *set)
{
    for (size_t i = 0; i < set->departed.count; i++) {
        withdraw(volume, LINK_MEMBER, &set->leader, &set->departed.items[i]);
        withdraw(volume, LINK_NAME, &set->leader, &set->departed.items[i]);
    }
    if (set->stored)
        withdraw(volume, LINK_GROUP, &set->leader, &set->leader);
    if (set->inode->links < 2)
        return 0;

    struct election election = {volume, set, set->leader};
    if (set->names_changed)
        TRY(elect(&election));
    set->elected = election.leader;
    struct link_entry entry = {
        .role = LINK_GROUP, .leader = election.leader, .names = set->inode->links};
    TRY(inode_flush(volume, set->inode, &entry.record));
    link_tree_put(volume, &entry);
    return 0;
}

static struct rbst_bytes key_of(const struct link_change *change)
{
    return (struct rbst_bytes){change->key, change->key_size};
}

static int change_compare(const void *left, const void *right)
{
    const struct link_change *a = left;
    const struct link_change *b = right;
    int order = rbst_compare(key_of(a), key_of(b));
    return order ? order : (a->order > b->order) - (a->order < b->order);
}

static int apply_changes(struct volume *volume)
{
    if (volume->links.out_of_memory)
        return -ENOMEM;
    TRY(write_end(&volume->links.values));
    struct link_change *noted = volume->links.changes.items;
    size_t count = volume->links.changes.count;
    if (!count)
        return 0;
    AUTO_FREE struct rbst_change *changes = calloc(count, sizeof *changes);
    if (!changes)
        return -ENOMEM;
    vector_sort(&volume->links.changes, change_compare);
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        if (i + 1 < count && rbst_compare(key_of(&noted[i]), key_of(&noted[i + 1])) == 0)
            continue;
        struct rbst_change *change = &changes[kept++];
        change->entry.key = key_of(&noted[i]);
        change->remove = noted[i].value_size == 0;
        if (!change->remove)
            change->entry.value = (struct rbst_bytes){
                volume->links.values.data + noted[i].value_start, noted[i].value_size};
    }
    struct tree_edit edit = {volume, OBJECT_LINK_NODE, EDIT_IN_CAPTURE, volume->links.stored.top};
    TRY(tree_edit_run(&edit, changes, kept));
    tree_edit_install(&edit, &volume->links.stored);
    if (!tree_edit_keep(&edit))
        release_note_leak(volume);
    return 0;
}

/* Makes a set agree with the link tree that now has it, or no longer does. */
static void settle_set(struct volume *volume, struct link_set *set)
{
    if (set->inode->links < 2) {
        link_set_free(volume, set);
        return;
    }
    if (set->stored)
        hash_remove(&volume->links.sets, &set->link);
    set->leader = set->elected;
    hash_insert(&volume->links.sets, &set->link);
    for (struct dentry *dentry = set->inode->names; dentry; dentry = dentry->next_name)
        dentry->arrived = false;
    vector_free(&set->departed);
    set->stored = true;
    set->dirty = set->names_changed = false;
    inode_collect_later(volume, set->inode);
}

int links_flush(struct volume *volume)
{
    for (struct link_set *set = volume->links.dirty_sets; set; set = set->next_dirty)
        TRY(flush_set(volume, set));
    TRY(apply_changes(volume));
    while (volume->links.dirty_sets) {
        struct link_set *set = volume->links.dirty_sets;
        volume->links.dirty_sets = set->next_dirty;
        settle_set(volume, set);
    }
    vector_free(&volume->links.changes);
    buffer_free(&volume->links.values);
    volume->links.dirty_count = volume->links.new_keys = 0;
    return 0;
}
