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

static int read_entry(void *context, const struct rbst_entry *stored)
{
    const struct reading *reading = context;
    struct link_entry entry;
    TRY(link_entry_parse(reading->geometry, stored, &entry));
    const path_ids *ids = reading->skipped;
    if (ids && ids->count &&
        bsearch(&entry.id, ids->items, ids->count, sizeof entry.id, path_id_compare))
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
    return result == -ENOENT ? -ERR_DAMAGED : result;
}

int link_tree_members(struct volume *volume, struct link_set *set, link_visit *visit, void *context)
{
    if (volume->links.batch.out_of_memory)
        return -ENOMEM;
    if (!set->stored)
        return 0;
    vector_sort(&set->departed, path_id_compare);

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

static void put(struct volume *volume, const struct link_entry *entry)
{
    link_batch_note(&volume->links.batch, &volume->geometry, LINK_PUT, entry);
}

static void withdraw(struct volume *volume, enum link_role role, const struct path_id *leader,
                     const struct path_id *id)
{
    link_batch_note(&volume->links.batch, &volume->geometry, LINK_WITHDRAW,
                    &(struct link_entry){.role = role, .leader = *leader, .id = *id});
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
    if (path_id_compare(&member->id, &election->leader) < 0)
        election->leader = member->id;
    return 0;
}

static int enrol(void *context, const struct link_entry *member)
{
    const struct election *election = context;
    struct link_entry entry = *member;
    entry.leader = election->leader;
    put(election->volume, &entry);
    entry.role = LINK_NAME;
    put(election->volume, &entry);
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
        if (path_id_compare(&set->departed.items[i], &set->leader) == 0)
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
    if (path_id_compare(&election->leader, &set->leader) != 0)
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
    put(volume, &entry);
    return 0;
}

static int apply_changes(struct volume *volume)
{
    struct tree_edit edit = {volume, OBJECT_LINK_NODE, EDIT_IN_CAPTURE, volume->links.stored.top};
    TRY(link_batch_apply(&volume->links.batch, &edit));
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
    link_batch_free(&volume->links.batch);
    volume->links.dirty_count = volume->links.new_keys = 0;
    return 0;
}
