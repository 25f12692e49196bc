#include "fs/verify/contents.h"

#include "fs/format/plain.h"
#include "fs/reader/descent.h"
#include "fs/reader/link_map.h"
#include "fs/util/cleanup.h"
#include "fs/verify/bodies.h"
#include "fs/verify/link_balance.h"

#include <errno.h>
#include <sys/stat.h>

struct contents_walk {
    const struct contents_request *request;
    struct inventory *inventory;
    struct descent descent; /* a level is marked if something below it could not be read */
    struct bodies bodies;
    struct link_balance balance;
    struct link_map links;
};

static void walk_free(struct contents_walk *walk)
{
    descent_free(&walk->descent);
    bodies_free(&walk->bodies);
    link_balance_close(&walk->balance);
    link_map_free(&walk->links);
}

/* Reports a problem at the current path or, once the directories are done, at none. */
static void report(const struct contents_walk *walk, enum problem problem)
{
    const char *path = descent_level(&walk->descent, 0) ? descent_path(&walk->descent) : NULL;
    if (problem)
        findings_add(walk->request->findings, problem, path);
}

static int count_block(void *context, const struct block_view *view)
{
    struct contents_walk *walk = context;
    enum object_kind kind = descent_level(&walk->descent, 0) ? OBJECT_NODE : OBJECT_LINK_NODE;
    if (!source_admits(walk->request->source, &view->ref, kind))
        return 0;
    return refcounts_add(walk->request->refcounts, &view->ref, 1, 0);
}

static int check_body(struct contents_walk *walk, const struct body *body, enum body_role role)
{
    int state = bodies_check(&walk->bodies, body, role);
    if (state == BODY_MISSHAPEN)
        report(walk, PROBLEM_BODY_FORM);
    else if (state == BODY_MALFORMED)
        report(walk, role == ROLE_XATTRS ? PROBLEM_XATTRS_MALFORMED : PROBLEM_TARGET_MALFORMED);
    else if (state == BODY_LOST)
        report(walk, role == ROLE_XATTRS ? PROBLEM_XATTRS_UNREADABLE : PROBLEM_DATA_UNREADABLE);
    return state < 0 ? state : 0;
}

static int check_bodies(struct contents_walk *walk, const struct record *record)
{
    TRY(check_body(walk, &record->xattrs, ROLE_XATTRS));
    return check_body(walk, &record->data, S_ISLNK(record->mode) ? ROLE_TARGET : ROLE_DATA);
}

static void count_choices(struct inventory *inventory, const struct record *record)
{
    inventory->stored_times += record->has_time;
    inventory->with_owners += record->uid || record->gid;
    inventory->with_modes += record->mode != plain_mode(record->mode);
    inventory->with_xattrs += record->xattrs.size > 0;
}

static void take_stock(struct inventory *inventory, const struct record *record)
{
    uint32_t mode = record->mode;
    count_choices(inventory, record);
    if (S_ISDIR(mode))
        inventory->directories++;
    else if (S_ISREG(mode))
        inventory->files++;
    else if (S_ISLNK(mode))
        inventory->symlinks++;
    else
        inventory->special_files++;
}

static bool place_is_mapped(const struct contents_walk *walk, const struct link_entry *expected)
{
    const struct mapped_link *found = link_map_find(&walk->links, expected->role, &expected->id);
    return found && path_id_compare(&found->entry.parent, &expected->parent) == 0 &&
           rbst_compare(found->entry.name, expected->name) == 0;
}

static int explain_stub(struct contents_walk *walk, const struct link_entry *member, uint32_t type)
{
    const struct mapped_link *group = link_map_group(&walk->links, &member->id);
    if (!group) {
        report(walk, PROBLEM_RECORD_UNREADABLE);
        return 0;
    }
    const struct mapped_link *name = link_map_find(&walk->links, LINK_NAME, &member->id);
    if (!name || path_id_compare(&name->entry.leader, &group->entry.leader) != 0 ||
        !place_is_mapped(walk, member) || (group->entry.record.mode & S_IFMT) != type)
        report(walk, PROBLEM_LINK_MISMATCH);
    return check_bodies(walk, &group->entry.record);
}

static int check_stub(struct contents_walk *walk, const struct descent_step *step)
{
    struct level *level = descent_level(&walk->descent, 0);
    struct link_entry member = {
        .role = LINK_MEMBER,
        .id = descent_id(&walk->descent, step->name),
        .parent = level->id,
        .name = step->name,
    };
    level->linked++;
    walk->inventory->linked_names++;
    link_balance_expect(&walk->balance, &member, step->record.mode);
    return walk->request->name_links ? explain_stub(walk, &member, step->record.mode) : 0;
}

static int check_entry(struct contents_walk *walk, const struct descent_step *step)
{
    struct level *level = descent_level(&walk->descent, 0);
    walk->inventory->names++;
    if (step->malformed) {
        level->marked = true;
        report(walk, PROBLEM_ENTRY_MALFORMED);
        return 0;
    }
    if (step->record.stub)
        return check_stub(walk, step);
    take_stock(walk->inventory, &step->record);
    TRY(check_bodies(walk, &step->record));
    if (!S_ISDIR(step->record.mode))
        return 0;
    level->subdirectories++;
    return descent_enter(&walk->descent, step);
}

static void finish_directory(struct contents_walk *walk)
{
    struct level *level = descent_level(&walk->descent, 0);
    report(walk, level->cursor.flaw);
    if (level->cursor.lost) {
        level->marked = true;
        report(walk, PROBLEM_ENTRIES_UNREADABLE);
    }
    if (level->marked)
        walk->inventory->complete = false;
    else if (level->subdirectories != level->record.subdirectories ||
             level->linked != level->record.linked)
        report(walk, PROBLEM_DIRECTORY_TOTALS);

    struct level *parent = descent_level(&walk->descent, 1);
    if (parent) {
        parent->marked |= level->marked;
        parent->linked += level->linked;
    }
    if (parent && level->linked) {
        struct link_entry entry = {LINK_DIRECTORY, level->id, .parent = parent->id,
                                   .name = level->name};
        link_balance_expect(&walk->balance, &entry, S_IFDIR);
        if (walk->request->name_links && !place_is_mapped(walk, &entry))
            report(walk, PROBLEM_LINK_MISMATCH);
    }
    descent_leave(&walk->descent);
}

static int check_directories(struct contents_walk *walk, const struct root_object *root)
{
    TRY(descent_enter(&walk->descent, &(struct descent_step){.record = root->directory}));
    count_choices(walk->inventory, &root->directory);
    TRY(check_bodies(walk, &root->directory));
    while (descent_level(&walk->descent, 0)) {
        struct descent_step step;
        int found = descent_next(&walk->descent, &step);
        TRY(found);
        if (found)
            TRY(check_entry(walk, &step));
        else
            finish_directory(walk);
    }
    if (walk->inventory->complete && walk->inventory->names != root->names)
        report(walk, PROBLEM_NAME_TOTAL);
    return 0;
}

static int check_link(struct contents_walk *walk, const struct cursor *cursor,
                      const struct rbst_entry *stored)
{
    struct link_entry entry;
    if (link_entry_parse(cursor->source->geometry, stored, &entry) != 0) {
        walk->inventory->complete = false;
        report(walk, PROBLEM_LINK_MALFORMED);
        return 0;
    }
    enum problem problem = link_balance_enter(&walk->balance, &entry);
    if (!cursor->lost)
        report(walk, problem);
    if (entry.role != LINK_GROUP)
        return 0;
    take_stock(walk->inventory, &entry.record);
    /* With name_links, the group's bodies were checked under each of its names. */
    return walk->request->name_links ? 0 : check_bodies(walk, &entry.record);
}

static int check_links(struct contents_walk *walk, const struct root_object *root)
{
    CLEANUP(cursor_free)
    struct cursor cursor = cursor_start(walk->request->source, OBJECT_LINK_NODE, &root->links,
                                        &walk->descent.observer);
    int found;
    for (struct rbst_entry stored; (found = cursor_next(&cursor, &stored)) > 0;)
        TRY(check_link(walk, &cursor, &stored));
    TRY(found);
    report(walk, cursor.flaw);
    if (cursor.lost) {
        walk->inventory->complete = false;
        report(walk, PROBLEM_LINKS_UNREADABLE);
        return 0;
    }
    report(walk, link_balance_enter(&walk->balance, NULL));
    if (walk->inventory->complete && !link_balance_is_zero(&walk->balance))
        report(walk, PROBLEM_LINK_MISMATCH);
    return 0;
}

int contents_check(const struct contents_request *request, struct inventory *inventory)
{
    struct source *source = request->source;
    *inventory = (struct inventory){0};
    CLEANUP(walk_free)
    struct contents_walk walk = {
        .request = request,
        .inventory = inventory,
        .descent = {.source = source, .observer = {count_block, &walk}},
        .bodies = {source, request->refcounts, request->faults},
    };
    TRY(link_balance_open(&walk.balance));
    if (request->name_links)
        TRY(link_map_load(&walk.links, source));
    if (source_admits(source, &source->state.root, OBJECT_ROOT))
        TRY(refcounts_add(request->refcounts, &source->state.root, 1, 0));

    struct root_object root;
    int error = source_root(source, &root);
    if (error == -ERR_DAMAGED) {
        findings_add(request->findings, PROBLEM_ROOT_UNREADABLE, "/");
        return 0;
    }
    TRY(error);
    inventory->complete = true;
    TRY(check_directories(&walk, &root));
    TRY(check_links(&walk, &root));
    inventory->complete &= !walk.bodies.incomplete;
    return bodies_settle(&walk.bodies);
}
