/*
 * In the order of its keys, the link tree has the place of each directory that leads to a link, and
 * then each file with the places of its names (docs/format.md). The first part gives each
 * directory's new id. With those, each file's new keys follow from its own entries.
 */
#include "fs/volume/rekey/new_keys.h"

#include "fs/volume/state.h"

#include <string.h>

/* A directory, or one name of a file. */
struct path {
    struct path_id id;
    struct path_id new_id;
    struct path_id parent; /* the old one, and the new one once it is resolved */
    size_t name_start;
    uint8_t name_size;
    bool resolved;
    struct path *below; /* the way back down, while directories are resolved */
};

struct paths {
    VECTOR(struct path) list; /* sorted by id */
    struct buffer names;
};

struct pass {
    struct volume *volume;
    const struct directory_move *moves;
    struct spill *spill;
    leader_changes *leaders;
    struct paths directories;
    /* The file whose entries are being read. */
    struct path_id leader;
    struct buffer value; /* of its group entry */
    struct paths members;
};

static void paths_free(struct paths *paths)
{
    vector_free(&paths->list);
    buffer_free(&paths->names);
}

static void pass_free(struct pass *pass)
{
    paths_free(&pass->directories);
    paths_free(&pass->members);
    buffer_free(&pass->value);
}

static bool ids_equal(const struct path_id *a, const struct path_id *b)
{
    return path_id_compare(a, b) == 0;
}

static int paths_add(struct paths *paths, const struct link_entry *entry)
{
    struct path path = {entry->id, entry->id, entry->parent, paths->names.size,
                        (uint8_t)entry->name.size};
    write_bytes(&paths->names, entry->name.data, entry->name.size);
    TRY(write_end(&paths->names));
    return vector_push(&paths->list, path);
}

static struct rbst_bytes name_of(const struct paths *paths, const struct path *path)
{
    return (struct rbst_bytes){paths->names.data + path->name_start, path->name_size};
}

/* NULL for the root, which is not listed. */
static struct path *find_directory(const struct pass *pass, const struct path_id *id)
{
    const struct paths *all = &pass->directories;
    return all->list.count
               ? bsearch(id, all->list.items, all->list.count, sizeof(struct path), path_id_compare)
               : NULL;
}

static void set_place(struct pass *pass, struct path *path, const struct path_id *parent,
                      struct rbst_bytes name)
{
    path->parent = *parent;
    crypto_path_id(pass->volume->keys, parent->bytes, name.data, name.size, path->new_id.bytes);
}

/* Gives a path its new id, if its directory, which is resolved, has one. */
static void follow_parent(struct pass *pass, const struct paths *paths, struct path *path)
{
    const struct path *parent = find_directory(pass, &path->parent);
    if (parent && !ids_equal(&parent->id, &parent->new_id))
        set_place(pass, path, &parent->new_id, name_of(paths, path));
}

static void note(struct pass *pass, enum link_action action, struct link_entry entry)
{
    link_batch_note(&pass->spill->batch, &pass->volume->geometry, action, &entry);
}

/* Directories */

static int move_directory(struct pass *pass, struct path *directory)
{
    struct rbst_bytes name = name_of(&pass->directories, directory);
    follow_parent(pass, &pass->directories, directory);
    for (const struct directory_move *move = pass->moves; move < pass->moves + MOVES_MAX; move++) {
        if (!ids_equal(&move->id, &directory->id))
            continue;
        name = (struct rbst_bytes){(const uint8_t *)move->new_name, strlen(move->new_name)};
        set_place(pass, directory, &move->new_parent, name);
    }
    if (ids_equal(&directory->id, &directory->new_id))
        return 0;
    note(pass, LINK_WITHDRAW, (struct link_entry){LINK_DIRECTORY, directory->id});
    note(pass, LINK_PUT,
         (struct link_entry){LINK_DIRECTORY, directory->new_id, .parent = directory->parent, name});
    return spill_if_full(pass->spill);
}

/* Climbs from each to one that is resolved and comes back down, since depth has no limit. */
static int move_directories(struct pass *pass)
{
    for (size_t i = 0; i < pass->directories.list.count; i++) {
        struct path *top = NULL;
        for (struct path *at = &pass->directories.list.items[i]; at && !at->resolved;
             at = find_directory(pass, &at->parent)) {
            at->resolved = true;
            at->below = top;
            top = at;
        }
        for (; top; top = top->below)
            TRY(move_directory(pass, top));
    }
    return 0;
}

/* Files */

static int move_group_entry(struct pass *pass, const struct path_id *leader)
{
    note(pass, LINK_WITHDRAW, (struct link_entry){LINK_GROUP, .leader = pass->leader});
    uint8_t key[LINK_KEY_MAX];
    size_t size = link_key_encode(&(struct link_entry){LINK_GROUP, .leader = *leader}, key);
    link_batch_add(&pass->spill->batch,
                   &(struct rbst_change){{{key, size}, {pass->value.data, pass->value.size}}});
    return vector_push(pass->leaders, (struct leader_change){pass->leader, *leader});
}

static int move_member(struct pass *pass, const struct path *member, const struct path_id *leader)
{
    bool has_moved = !ids_equal(&member->id, &member->new_id);
    if (!has_moved && ids_equal(leader, &pass->leader))
        return 0;
    note(pass, LINK_WITHDRAW, (struct link_entry){LINK_MEMBER, member->id, pass->leader});
    if (has_moved)
        note(pass, LINK_WITHDRAW, (struct link_entry){LINK_NAME, member->id});
    note(pass, LINK_PUT,
         (struct link_entry){LINK_MEMBER, member->new_id, *leader, member->parent,
                             name_of(&pass->members, member)});
    note(pass, LINK_PUT, (struct link_entry){LINK_NAME, member->new_id, *leader});
    return spill_if_full(pass->spill);
}

/* For the file whose entries have all been read, if there is one. */
static int move_file(struct pass *pass)
{
    struct path *members = pass->members.list.items;
    size_t count = pass->members.list.count;
    if (!count)
        return 0;
    const struct path_id *leader = &members->new_id;
    for (size_t i = 0; i < count; i++) {
        follow_parent(pass, &pass->members, &members[i]);
        if (path_id_compare(&members[i].new_id, leader) < 0)
            leader = &members[i].new_id;
    }
    if (!ids_equal(leader, &pass->leader))
        TRY(move_group_entry(pass, leader));
    for (size_t i = 0; i < count; i++)
        TRY(move_member(pass, &members[i], leader));
    pass->members.list.count = pass->members.names.size = 0;
    return 0;
}

static int take_entry(void *context, const struct rbst_entry *stored)
{
    struct pass *pass = context;
    struct link_entry entry;
    TRY(link_entry_parse(&pass->volume->geometry, stored, &entry));
    if (entry.role == LINK_DIRECTORY)
        return paths_add(&pass->directories, &entry);
    if (entry.role == LINK_MEMBER) {
        bool follows_group = pass->value.size && ids_equal(&entry.leader, &pass->leader);
        return follows_group ? paths_add(&pass->members, &entry) : -ERR_DAMAGED;
    }
    TRY(pass->value.size ? move_file(pass) : move_directories(pass));
    pass->leader = entry.leader;
    pass->value.size = 0;
    write_bytes(&pass->value, stored->value.data, stored->value.size);
    return write_end(&pass->value);
}

int new_keys_find(const struct directory_move moves[MOVES_MAX], struct spill *spill,
                  leader_changes *leaders)
{
    CLEANUP(pass_free) struct pass pass = {spill->edit->volume, moves, spill, leaders};
    struct rbst reader = tree_edit_reader(spill->edit);
    uint8_t key[LINK_KEY_MAX];
    struct rbst_bytes first_name = {key, link_key_encode(&(struct link_entry){LINK_NAME}, key)};
    TRY(rbst_range(&reader, &spill->edit->top, NULL, &first_name, take_entry, &pass));
    return move_file(&pass);
}
