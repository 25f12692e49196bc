#include "fs/repair/salvage.h"

#include "fs/reader/descent.h"
#include "fs/reader/link_map.h"
#include "fs/repair/builder.h"

#include <errno.h>
#include <stdio.h>
#include <sys/stat.h>

#define FOUND_NAME "lost+found"

/*
 * It walks the directories twice. The first walk only counts the names that each group of hard
 * links has left, in the group's note. In the second, each level gathers its entries in its notes,
 * and is marked if they are no longer the stored ones.
 */
struct salvage {
    struct source *source;
    const struct orphans *orphans;
    const struct repair_options *options;
    struct descent descent;
    struct bodies bodies;
    struct link_map links;
    struct root_object root;

    size_t grafts;             /* orphaned subtrees put back in their directory during this walk */
    struct descent_step found; /* the directory for what has lost its name, until it is visited */
    char found_name[32];       /* its name */
    struct buffer link_entries;
    bool records_lost; /* the first walk met a place from which orphans can have come */
    bool dropped;
};

static void salvage_free(struct salvage *salvage)
{
    descent_free(&salvage->descent);
    bodies_free(&salvage->bodies);
    link_map_free(&salvage->links);
    buffer_free(&salvage->link_entries);
}

static void tell_from(struct salvage *salvage, enum repair_change_kind kind, uint64_t count,
                      uint64_t offset)
{
    const struct repair_options *options = salvage->options;
    struct repair_change change = {kind, descent_path(&salvage->descent), count, offset,
                                   salvage->source->state.loose};
    salvage->dropped |= kind != REPAIR_FOUND;
    if (options->change)
        options->change(options->context, &change);
}

static void tell(struct salvage *salvage, enum repair_change_kind kind, uint64_t count)
{
    tell_from(salvage, kind, count, 0);
}

static void tell_zeros(void *salvage, uint64_t offset, uint64_t size)
{
    tell_from(salvage, REPAIR_ZERO_BYTES, size, offset);
}

/* As descent_next, but if the orphaned subtrees belong to this directory, their entries follow its
 * own. */
static int next_step(struct salvage *salvage, struct descent_step *step)
{
    const struct orphans *orphans = salvage->orphans;
    struct level *level = descent_level(&salvage->descent, 0);
    int found;
    while ((found = descent_next(&salvage->descent, step)) == 0) {
        if (salvage->grafts == orphans->directories.count || !orphans->homed ||
            path_id_compare(&level->id, &orphans->home) != 0)
            break;
        const struct rbst_tree *graft = &orphans->directories.items[salvage->grafts];
        uint64_t lost = level->cursor.lost - graft->weight;
        cursor_free(&level->cursor);
        level->cursor = cursor_start(salvage->source, OBJECT_NODE, graft, NULL);
        level->cursor.lost = lost;
        salvage->grafts++;
    }
    return found;
}

static int start_walk(struct salvage *salvage)
{
    /* Orphaned subtrees and reshaped bodies may each take as much again as a walk from the root. */
    salvage->source->allowance = 3 * salvage->source->geometry->capacity;
    salvage->grafts = 0;
    return descent_enter(&salvage->descent,
                         &(struct descent_step){.record = salvage->root.directory});
}

static struct mapped_link *group_of(const struct salvage *salvage, const struct descent_step *stub,
                                    struct path_id *id)
{
    *id = descent_id(&salvage->descent, stub->name);
    return link_map_group(&salvage->links, id);
}

/* Also makes each group's `id` the least among its names: its new leader. */
static int count_names(struct salvage *salvage)
{
    TRY(start_walk(salvage));
    while (descent_level(&salvage->descent, 0)) {
        struct descent_step step;
        struct path_id id;
        int found = next_step(salvage, &step);
        TRY(found);
        salvage->records_lost |=
            found ? step.malformed : descent_level(&salvage->descent, 0)->cursor.lost > 0;
        if (!found)
            descent_leave(&salvage->descent);
        if (!found || step.malformed)
            continue;
        if (S_ISDIR(step.record.mode))
            TRY(descent_enter(&salvage->descent, &step));
        struct mapped_link *group = step.record.stub ? group_of(salvage, &step, &id) : NULL;
        salvage->records_lost |= step.record.stub && !group;
        if (group && (group->note++ == 0 || path_id_compare(&id, &group->entry.id) < 0))
            group->entry.id = id;
    }
    return 0;
}

static void add_found(const struct salvage *salvage, struct buffer *entries, const uint8_t *label,
                      const struct record *record)
{
    char name[2 * LABEL_SIZE + 1];
    for (size_t i = 0; i < LABEL_SIZE; i++)
        snprintf(name + 2 * i, 3, "%02x", label[i]);
    entries_add_record(entries, salvage->source->geometry,
                       (struct rbst_bytes){(const uint8_t *)name, 2 * LABEL_SIZE}, record);
}

static int name_found(struct salvage *salvage)
{
    for (unsigned number = 0;; number++) {
        int size = snprintf(salvage->found_name, sizeof salvage->found_name,
                            number ? FOUND_NAME ".%u" : FOUND_NAME, number);
        salvage->found.name = (struct rbst_bytes){(const uint8_t *)salvage->found_name, size};
        TRY(start_walk(salvage));
        struct descent_step step;
        int found;
        while ((found = next_step(salvage, &step)) > 0 &&
               rbst_compare(step.name, salvage->found.name) != 0)
            continue;
        descent_leave(&salvage->descent);
        if (found <= 0)
            return found;
    }
}

/* Adds the orphans that have no home, as private directories and files. */
static int add_orphans(struct salvage *salvage, struct record directory, struct buffer *entries)
{
    const struct orphans *orphans = salvage->orphans;
    for (size_t i = 0; !orphans->homed && i < orphans->directories.count; i++) {
        directory.entries = orphans->directories.items[i];
        add_found(salvage, entries, directory.entries.ref, &directory);
    }
    struct record file = {S_IFREG | S_IRUSR | S_IWUSR, .uid = directory.uid, .gid = directory.gid};
    for (size_t i = 0; i < orphans->bodies.count; i++) {
        int error = orphan_body(salvage->source, &orphans->bodies.items[i], &file.data);
        if (error == -ERR_DAMAGED)
            continue;
        TRY(error);
        add_found(salvage, entries, orphans->bodies.items[i].label, &file);
    }
    return 0;
}

/* Makes lost+found: a private directory of the orphans, and of the hard-linked files that have no
 * name left. The second walk visits it like any other, and so puts its totals right. If no record
 * is lost, the orphans are deleted data or pieces of a file that is named as damaged. */
static int gather_found(struct salvage *salvage)
{
    struct record directory = {
        .mode = S_IFDIR | S_IRWXU,
        .uid = salvage->root.directory.uid,
        .gid = salvage->root.directory.gid,
    };
    CLEANUP(buffer_free) struct buffer entries = {0};
    if (salvage->records_lost)
        TRY(add_orphans(salvage, directory, &entries));
    for (const struct mapped_link *group = NULL;
         (group = link_map_next_group(&salvage->links, group));) {
        if (group->note == 0)
            add_found(salvage, &entries, group->entry.leader.bytes, &group->entry.record);
    }
    TRY(tree_build(salvage->source, OBJECT_NODE, &entries, &directory.entries));
    salvage->found.record = directory;
    return directory.entries.weight ? name_found(salvage) : 0;
}

/* Returns 1 if the record can be kept, with its bodies mended, or 0 if it is dropped. */
static int mend_record(struct salvage *salvage, struct record *record)
{
    struct bodies *bodies = &salvage->bodies;
    int data = bodies_check(bodies, &record->data, S_ISLNK(record->mode) ? ROLE_TARGET : ROLE_DATA);
    TRY(data);
    bool zeroes = salvage->options->policy == REPAIR_ZERO && S_ISREG(record->mode);
    if (data > BODY_MISSHAPEN && !zeroes) {
        tell(salvage, REPAIR_DROP_FILE, 1);
        return 0;
    }
    if (data != BODY_SOUND)
        TRY(body_mend(bodies, &record->data, tell_zeros, salvage));

    int xattrs = bodies_check(bodies, &record->xattrs, ROLE_XATTRS);
    TRY(xattrs);
    if (xattrs > BODY_MISSHAPEN) {
        tell(salvage, REPAIR_DROP_XATTRS, 1);
        record->xattrs = (struct body){0};
    } else if (xattrs == BODY_MISSHAPEN) {
        TRY(body_mend(bodies, &record->xattrs, tell_zeros, salvage));
    }
    return 1;
}

static void add_link(struct salvage *salvage, struct link_entry link, enum link_role role)
{
    link.role = role;
    entries_add_link(&salvage->link_entries, salvage->source->geometry, &link);
}

/* As mend_record, for a stub. It becomes the plain record if its group has no other name left. */
static int mend_stub(struct salvage *salvage, struct descent_step *step)
{
    struct level *level = descent_level(&salvage->descent, 0);
    struct link_entry link = {.parent = level->id, .name = step->name};
    const struct mapped_link *group = group_of(salvage, step, &link.id);
    if (!group) {
        tell(salvage, REPAIR_DROP_FILE, 1);
        return 0;
    }
    link.record = group->entry.record;
    int kept = mend_record(salvage, &link.record);
    step->record = link.record;
    if (kept <= 0 || group->note < 2)
        return kept;

    step->record.stub = true;
    level->linked++;
    link.leader = group->entry.id;
    link.names = group->note;
    add_link(salvage, link, LINK_MEMBER);
    add_link(salvage, link, LINK_NAME);
    if (path_id_compare(&link.id, &link.leader) == 0)
        add_link(salvage, link, LINK_GROUP);
    return 1;
}

/* Gives a level one entry, and marks it if the record is no longer the stored one. */
static int keep_entry(struct salvage *salvage, struct level *level, struct rbst_bytes name,
                      struct rbst_bytes stored, const struct record *record)
{
    CLEANUP(buffer_free) struct buffer value = {0};
    record_write(salvage->source->geometry, record, &value);
    TRY(write_end(&value));
    level->marked |= rbst_compare(buffer_bytes(&value), stored) != 0;
    level->entries++;
    salvage->root.names++;
    entries_add(&level->notes, name, buffer_bytes(&value));
    return 0;
}

static int mend_entry(struct salvage *salvage, struct descent_step *step)
{
    int kept = 0;
    if (step->malformed)
        tell(salvage, name_check(step->name) ? REPAIR_DROP_ENTRIES : REPAIR_DROP_FILE, 1);
    else
        kept = step->record.stub ? mend_stub(salvage, step) : mend_record(salvage, &step->record);
    TRY(kept);
    struct level *level = descent_level(&salvage->descent, 0);
    if (!kept) {
        level->marked = true;
        return 0;
    }
    if (S_ISDIR(step->record.mode))
        return descent_enter(&salvage->descent, step);
    return keep_entry(salvage, level, step->name, step->value, &step->record);
}

static int finish_directory(struct salvage *salvage)
{
    struct level *level = descent_level(&salvage->descent, 0);
    struct level *parent = descent_level(&salvage->descent, 1);
    struct record record = level->record;
    if (level->marked || level->cursor.lost || level->cursor.flaw)
        TRY(tree_build(salvage->source, OBJECT_NODE, &level->notes, &record.entries));
    uint64_t lost = level->cursor.lost + (level->entries - record.entries.weight);
    if (lost)
        tell(salvage, REPAIR_DROP_ENTRIES, lost);
    record.subdirectories = min_u64(level->subdirectories, record.entries.weight);
    record.linked = level->linked;

    if (parent) {
        parent->subdirectories++;
        parent->linked += level->linked;
        TRY(keep_entry(salvage, parent, level->name, level->value, &record));
    } else {
        salvage->root.directory = record;
    }
    if (parent && level->linked)
        add_link(salvage,
                 (struct link_entry){.id = level->id, .parent = parent->id, .name = level->name},
                 LINK_DIRECTORY);
    descent_leave(&salvage->descent);
    return 0;
}

static int visit_found(struct salvage *salvage)
{
    struct descent_step step = salvage->found;
    salvage->found.name.size = 0;
    TRY(descent_insert(&salvage->descent, &step));
    tell(salvage, REPAIR_FOUND, step.record.entries.weight);
    return mend_entry(salvage, &step);
}

static int mend_directories(struct salvage *salvage)
{
    salvage->root.names = 0;
    TRY(start_walk(salvage));
    TRY(mend_record(salvage, &descent_level(&salvage->descent, 0)->record));
    while (descent_level(&salvage->descent, 0)) {
        struct descent_step step;
        int found = next_step(salvage, &step);
        TRY(found);
        if (found)
            TRY(mend_entry(salvage, &step));
        else if (salvage->found.name.size && !descent_level(&salvage->descent, 1))
            TRY(visit_found(salvage));
        else
            TRY(finish_directory(salvage));
    }
    return 0;
}

static int load(struct salvage *salvage, const struct findings *findings)
{
    struct source *source = salvage->source;
    TRY(link_map_load(&salvage->links, source));
    int error = source_root(source, &salvage->root);
    if (error == -ERR_DAMAGED) {
        tell(salvage, REPAIR_DROP_ROOT, 1);
        salvage->records_lost = true;
        salvage->root = (struct root_object){
            .directory = {.mode = S_IFDIR | 0755, .uid = getuid(), .gid = getgid()}};
    } else {
        TRY(error);
    }
    bool links_lost = error || findings->counts[PROBLEM_LINKS_UNREADABLE];
    for (size_t i = 0; links_lost && i < salvage->orphans->links.count; i++)
        TRY(link_map_add(&salvage->links, source, &salvage->orphans->links.items[i]));
    return 0;
}

int salvage_contents(struct source *source, const struct verification *verified,
                     const struct orphans *orphans, const struct repair_options *options,
                     struct ref *root)
{
    CLEANUP(salvage_free)
    struct salvage salvage = {
        source, orphans, options, {source}, {source, NULL, &verified->faults}};
    TRY(load(&salvage, &verified->findings));
    TRY(count_names(&salvage));
    TRY(gather_found(&salvage));
    TRY(mend_directories(&salvage));
    TRY(tree_build(source, OBJECT_LINK_NODE, &salvage.link_entries, &salvage.root.links));

    CLEANUP(buffer_free) struct buffer bytes = {0};
    root_object_write(source->geometry, &salvage.root, &bytes);
    TRY(write_end(&bytes));
    TRY(store_put(source->store, OBJECT_ROOT, bytes.data, bytes.size, root));
    return salvage.dropped;
}
